/** Makes someone else's text fit for a log: short, printable, and with anything masked that could be a secret. */
export const forLog = (text: string, longest = 300): string =>
  text
    .replace(/(:\/\/[a-z\d.-]+(?![\w.-]|[^/\s]*@))|[\w-]{40,}/g, (_, host) => host ?? "...")
    .slice(0, longest)
    .replace(/[^ -~]/g, "?");
