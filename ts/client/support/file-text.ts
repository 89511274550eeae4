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
