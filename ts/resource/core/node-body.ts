// Reads the whole of a node:http request and puts it back, so that the framework's parsers find it untouched.
import { joined } from "../../protocol/body.ts";
import { bodyWasRead, type PeekedBody } from "./request-view.ts";

/** What is used of node:stream's Readable. Only its state tells that the end has arrived, before that is announced. */
export interface NodeStream {
  readonly _readableState: { ended: boolean };
  readonly readableDidRead: boolean;
  readonly readableEnded: boolean;
  readonly readableLength: number;
  readonly readableEncoding: string | null;
  readonly destroyed: boolean;
  read(size?: number): Uint8Array;
  unshift(chunk: Uint8Array): void;
  resume(): void;
  on(event: string, listener: () => void): void;
  off(event: string, listener: () => void): void;
}

export function peekStream(stream: NodeStream, limit: number): Promise<PeekedBody> {
  if (stream.readableDidRead || stream.readableEnded || stream.readableEncoding) throw bodyWasRead();
  const chunks: Uint8Array[] = [];
  let length = 0;
  return new Promise((resolve) => {
    function settle(outcome: PeekedBody): true {
      stream.off("readable", take);
      stream.off("close", take);
      resolve(outcome);
      // The rest is thrown away, or the connection would stand still.
      if (outcome === "too long") setTimeout(() => stream.resume());
      return true;
    }

    /** A stream ends when it is read while empty, or is left empty until the next tick. This does neither. */
    function take(): boolean {
      while (stream.readableLength > 0 && !stream.destroyed) {
        chunks.push(stream.read());
        length += chunks[chunks.length - 1].length;
        if (length > limit) return settle("too long");
      }
      if (stream.destroyed) return settle("cut short");
      if (!stream._readableState.ended) return false;
      const body = joined(chunks);
      if (length > 0) stream.unshift(body);
      return settle(body);
    }

    // A listener would begin with a read of its own in the next tick, unless one is under way.
    if (!stream._readableState.ended) stream.read(0);
    if (take()) return;
    stream.on("readable", take);
    stream.on("close", take);
  });
}
