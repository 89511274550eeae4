// The base64url of recent runtimes, which Node 20 and this project's TypeScript target lack.
interface WithBase64 {
  setFromBase64(text: string, options: object): { read: number };
  toBase64(options: object): string;
}

const URL_SAFE = { alphabet: "base64url", omitPadding: true };

export const toBase64Url = (bytes: Uint8Array): string => (bytes as unknown as WithBase64).toBase64(URL_SAFE);

/** It accepts other spellings too, so a baseline that uses it is spared that check. */
export const fromBase64Url = (text: string, bytes: Uint8Array, at: number): boolean =>
  (bytes.subarray(at) as unknown as WithBase64).setFromBase64(text, URL_SAFE).read === text.length;
