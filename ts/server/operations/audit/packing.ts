// The stored form of a batch of audit entries. Each different text or time stands once, in a JSON array of values. The
// entries are bytes: places in that array and other numbers, seven bits to a byte, and each nonce as its 16 bytes.
import type { AuditEntry, Hop } from "../../../protocol/audit.ts";
import type { AuditRow } from "../../store/tables/audit.ts";

type Value = string | number | undefined;

const BASE64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const DIGIT_OF = Uint8Array.from({ length: 128 }, (_, code) => BASE64URL.indexOf(String.fromCharCode(code)));
const NONCE_CHARACTERS = 22;

class Writer {
  /** Place 0 is for a member that is absent. */
  readonly places = new Map<Value, number>([[undefined, 0]]);
  readonly bytes: number[] = [];

  count(number: number): void {
    let rest = number;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.bytes.push((rest % 128) + 128);
    this.bytes.push(rest);
  }

  signed(number: number): void {
    this.count(number < 0 ? -2 * number - 1 : 2 * number);
  }

  value(value: Value): void {
    const place = this.places.get(value) ?? this.places.size;
    if (place === this.places.size) this.places.set(value, place);
    this.count(place);
  }

  list(values: string[] | undefined): void {
    this.count(values ? values.length + 1 : 0);
    if (values) for (const value of values) this.value(value);
  }

  nonce(text: string): void {
    for (let at = 0, held = 0, bits = 0; at < NONCE_CHARACTERS; at++) {
      held = (held << 6) | DIGIT_OF[text.charCodeAt(at)];
      bits += 6;
      if (bits < 8) continue;
      bits -= 8;
      this.bytes.push((held >> bits) & 255);
    }
  }
}

class Reader {
  readonly #values: unknown[];
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(values: unknown[], bytes: Uint8Array) {
    this.#values = values;
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    return this.#at >= this.#bytes.length;
  }

  count(): number {
    const byte = this.#bytes[this.#at++];
    return byte >= 128 ? byte - 128 + 128 * this.count() : byte;
  }

  signed(): number {
    const count = this.count();
    return count % 2 ? -(count + 1) / 2 : count / 2;
  }

  value<Known extends Value>(): Known {
    return (this.#values[this.count()] ?? undefined) as Known;
  }

  list(): string[] | undefined {
    const length = this.count() - 1;
    return length < 0 ? undefined : Array.from({ length }, () => this.value<string>());
  }

  nonce(): string {
    let [text, held, bits] = ["", 0, 0];
    for (let count = 0; count < 16; count++) {
      held = (held << 8) | this.#bytes[this.#at++];
      for (bits += 8; bits >= 6; bits -= 6) text += BASE64URL[(held >> (bits - 6)) & 63];
    }
    return text + BASE64URL[(held << 4) & 63];
  }
}

export function pack(id: string, entries: AuditEntry[]): AuditRow {
  const writer = new Writer();
  for (const entry of entries) {
    writer.value(entry.time);
    writer.value(entry.caller);
    writer.value(entry.outcome);
    writer.value(entry.purpose);
    // A grant's id is the nonce of the first block.
    writer.count(entry.grant === undefined ? 0 : 1);
    writer.value(entry.client_id);
    writer.value(entry.sub);
    writer.value(entry.sub_iss);
    writer.list(entry.resources);
    writer.list(entry.owners);
    writer.count(entry.chain.length);
    for (const { uri, nonce, issuedAt, to, depth = 0 } of entry.chain) {
      writer.value(uri);
      writer.nonce(nonce);
      writer.signed(Math.floor(entry.time) - issuedAt);
      writer.value(to);
      writer.count(depth);
    }
  }
  return { id, entries: JSON.stringify([...writer.places.keys()]), packed: new Uint8Array(writer.bytes) };
}

/** The members are read in the order in which they stand here. */
function readEntry(reader: Reader): AuditEntry {
  const time = reader.value<number>();
  const readHop = (): Hop => ({
    uri: reader.value(),
    nonce: reader.nonce(),
    issuedAt: Math.floor(time) - reader.signed(),
    to: reader.value(),
    depth: reader.count() || undefined,
  });
  const entry: AuditEntry = {
    time,
    caller: reader.value(),
    outcome: reader.value(),
    purpose: reader.value(),
    grant: reader.count() ? "" : undefined,
    client_id: reader.value(),
    sub: reader.value(),
    sub_iss: reader.value(),
    resources: reader.list(),
    owners: reader.list(),
    chain: Array.from({ length: reader.count() }, readHop),
  };
  if (entry.grant !== undefined) entry.grant = entry.chain[0].nonce;
  return entry;
}

export function unpack({ entries, packed }: AuditRow): AuditEntry[] {
  // Release 0.1 stored the entries as plain JSON.
  if (!packed) return JSON.parse(entries);
  const reader = new Reader(JSON.parse(entries), packed);
  const unpacked: AuditEntry[] = [];
  while (!reader.isAtEnd) unpacked.push(readEntry(reader));
  return unpacked;
}
