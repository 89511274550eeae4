// Where providers write one thing in two ways.

/** Google's ID tokens name their issuer with or without the scheme. */
export const canonicalIssuer = (iss: string): string => (iss === "accounts.google.com" ? `https://${iss}` : iss);

/** A token's member as text. Some providers write a list of one. An object is never converted, since that can throw. */
export const textOf = (value: unknown): string =>
  [value]
    .flat()
    .filter((item) => typeof item !== "object")
    .join();

/** Claims that a provider marks with `<name>_verified`, since many let people enter any address or number. */
export const VERIFIABLE_CLAIMS = ["email", "phone_number"];

/** All that a claim's value stands for. Apple and Cognito write the marks as strings. */
export function readingsOf(name: string, value: unknown): unknown[] {
  const isMark = VERIFIABLE_CLAIMS.some((claim) => name === `${claim}_verified`);
  return isMark && (value === "true" || value === "false") ? [value, value === "true"] : [value];
}
