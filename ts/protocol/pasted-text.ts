// Undoes what shells, editors and chat programs do to copied text.

/** A token without the quotes, line breaks and header name that it may have been copied with. */
export function bareToken(pasted: string): string {
  const withoutQuotes = pasted.replace(/["'`\u2018\u2019\u201c\u201d]([,;]\s*$)?/g, "");
  return withoutQuotes.replace(/^\s*(authorization\s*:\s*)?(bearer\s)?|\\\r?\n|[\s\u200b\u00ad]/gi, "");
}
