// Undoes what shells, editors and chat programs do to copied text. The playground uses this too, so it needs no Node.

const QUOTES = /^["'`\u2018\u201c]([\s\S]*)["'`\u2019\u201d][,;]?$/;

export const unquoted = (text: string): string => (QUOTES.exec(text.trim())?.[1] ?? text).trim();

/** A token without the quotes, line breaks and header name that it may have been copied with. */
export function bareToken(pasted: string): string {
  const value = unquoted(unquoted(pasted).replace(/^authorization\s*:\s*/i, ""));
  return unquoted(value.replace(/^bearer\s+/i, "")).replace(/\\\r?\n|[\s\u200b\u00ad]/g, "");
}
