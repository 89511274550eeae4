/** A file's text, in UTF-8 or in the UTF-16 that PowerShell writes, with or without a BOM. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  try {
    return new TextDecoder(isLittleEndian ? "utf-16le" : isBigEndian ? "utf-16be" : "utf-8", { fatal: true }).decode(
      bytes,
    );
  } catch {
    return undefined;
  }
}

/** Makes someone else's text fit for a log: short, printable, and with anything masked that could be a secret. */
export const forLog = (text: string, longest = 300): string =>
  text
    .replace(/(:\/\/[a-z\d.-]+(?![\w.-]|[^/\s]*@))|[\w-]{40,}/g, (_, host) => host ?? "...")
    .slice(0, longest)
    .replace(/[^ -~]/g, "?");

/** Such as " (line 3)", where the runtime tells. The parser's own message would quote the text, which may be secret. */
export function lineOfJsonError(error: unknown, text: string): string {
  const position = /position (\d+)/.exec((error as Error).message)?.[1];
  return position ? ` (line ${text.slice(0, Number(position)).split("\n").length})` : "";
}

/** A reviver for `JSON.parse`. JavaScript would round such a number, and the token would carry another than was written. */
export function keepingNumbers(_: string, value: unknown): unknown {
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new RangeError("unsafe number");
  return value;
}

export const isUnsafeNumber = (error: unknown): boolean =>
  error instanceof RangeError && error.message === "unsafe number";
