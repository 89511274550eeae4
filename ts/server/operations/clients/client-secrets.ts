// A client's client secret and registration token. They are replaced together, and each pair has a version number.
import { generateKey } from "../../../token/random.ts";
import { hashOf } from "../../support/secrets.ts";
import { type SecretColumns, tooManyLive } from "./client.ts";

const MAX_LIVE_SECRETS = 8;

/** A pair that has been replaced, and works until its grace ends. */
interface OldSecrets extends Omit<SecretColumns, "old_secrets"> {
  until: number;
}

export interface Secrets {
  client_secret: string;
  registration_access_token: string;
}

const inGrace = ({ old_secrets }: SecretColumns, now: number): OldSecrets[] =>
  (JSON.parse(old_secrets) as OldSecrets[]).filter(({ until }) => until > now);

/** The version of the live pair that has a secret with this hash, if there is one. */
export function versionOf(
  stored: SecretColumns,
  column: "secret_hash" | "registration_hash",
  hash: string,
  now: number,
): number | undefined {
  return (stored[column] === hash ? stored : inGrace(stored, now).find((old) => old[column] === hash))?.secret_version;
}

/** When a pair that has been replaced ends. */
export const endOfVersion = (stored: SecretColumns, version: number): number | undefined =>
  version < stored.secret_version ? inGrace(stored, 0).find((old) => old.secret_version === version)?.until : undefined;

/** A version beyond the stored one is from a rotation that this node has yet to hear of. */
export const isLiveVersion = (stored: SecretColumns, version: number, now: number): boolean =>
  version >= stored.secret_version || inGrace(stored, now).some((old) => old.secret_version === version);

export function newSecrets(version = 0, old: OldSecrets[] = []): { secrets: Secrets; columns: SecretColumns } {
  const secrets = { client_secret: generateKey(), registration_access_token: generateKey() };
  const columns = {
    secret_hash: hashOf(secrets.client_secret),
    registration_hash: hashOf(secrets.registration_access_token),
    secret_version: version,
    old_secrets: JSON.stringify(old),
  };
  return { secrets, columns };
}

/** A new pair, with all the others ending after `graceMs`. */
export function replaceSecrets(stored: SecretColumns, now: number, graceMs: number): ReturnType<typeof newSecrets> {
  const until = now + graceMs;
  const { secret_hash, registration_hash, secret_version } = stored;
  // Without a grace the old pairs are dropped, because a node whose clock is behind would go on taking dated ones.
  const kept = until > now ? [...inGrace(stored, now), { secret_hash, registration_hash, secret_version, until }] : [];
  if (kept.length >= MAX_LIVE_SECRETS) throw tooManyLive(`${MAX_LIVE_SECRETS} secrets`);
  return newSecrets(
    secret_version + 1,
    kept.map((old) => ({ ...old, until: Math.min(old.until, until) })),
  );
}
