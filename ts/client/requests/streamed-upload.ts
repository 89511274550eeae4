import type { SilenceTimer } from "../support/timeout.ts";
import { inPieces, type Upload } from "./upload-progress.ts";

/** Sends a stream as it comes, and keeps its beginning for another sending until that has grown too long. */
export class StreamedUpload implements Upload {
  readonly #source: ReadableStream<Uint8Array>;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #reading: Promise<unknown> | undefined;
  /** How many more bytes may be kept. It is negative once the beginning is lost. */
  #room: number;
  #sent: Uint8Array[] = [];
  /** The end of the stream is an `undefined` here. */
  #unsent: (Uint8Array | undefined)[] = [];
  #sendings = 0;
  #held: { until: Promise<void>; release(): void } | undefined;

  constructor(source: ReadableStream<Uint8Array>, room: number) {
    this.#source = source;
    this.#room = room;
    // Until it is read, a Node stream has no listener for its errors, and one would end the process.
    if (this.canRepeat) this.#read().catch(() => {});
  }

  get canRepeat(): boolean {
    return this.#room >= 0;
  }

  open(timer: SilenceTimer): BodyInit {
    const sending = ++this.#sendings;
    for (const chunk of this.#sent) this.#room += chunk.byteLength;
    [this.#sent, this.#unsent] = [[], [...this.#sent, ...this.#unsent]];
    this.#release();
    const cancel = (reason: unknown): void => {
      if (sending === this.#sendings && !this.canRepeat) this.cancel(reason);
    };
    return inPieces(() => this.#next(sending), timer, cancel);
  }

  hold(): void {
    let release = (): void => {};
    const until = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.#held ??= { until, release };
  }

  finish(): void {
    this.#stopKeeping();
    this.#release();
  }

  cancel(reason: unknown): void {
    this.#sendings++;
    // Node 20 closes a file only if the first read has reached it, which takes a moment.
    setTimeout(() => this.#reader?.cancel(reason).catch(() => {}));
    this.finish();
  }

  async #next(sending: number): Promise<Uint8Array | undefined> {
    while (sending === this.#sendings && (this.#held || this.#unsent.length === 0))
      await (this.#held?.until ?? this.#read());
    if (sending !== this.#sendings) throw new TypeError("this sending of the body was given up");
    const chunk = this.#unsent.shift();
    if (chunk === undefined || !this.canRepeat) return chunk;
    this.#sent.push(chunk);
    this.#room -= chunk.byteLength;
    if (!this.canRepeat) this.#stopKeeping();
    return chunk;
  }

  /** The chunk goes into the queue, since the sending that asked for it may have been given up by then. */
  #read(): Promise<unknown> {
    this.#reader ??= this.#source.getReader();
    this.#reading ??= this.#reader.read().then(({ value }) => {
      // A source may reuse its buffer.
      this.#unsent.push(this.canRepeat && value instanceof Uint8Array ? new Uint8Array(value) : value);
      this.#reading = undefined;
    });
    return this.#reading;
  }

  #stopKeeping(): void {
    [this.#sent, this.#room] = [[], -1];
  }

  #release(): void {
    this.#held?.release();
    this.#held = undefined;
  }
}
