// The tokens that grants come from: a provider's access token, or a refresh token. Each is known by an id, which its
// grants carry as `sid` and under which the server keeps its record.
import { base64url } from "jose";
import type { Database } from "../../store/schema.ts";
import type { Store } from "../../store/store.ts";
import * as recordTable from "../../store/tables/encrypted-records.ts";
import type { ServerClock } from "../../support/clock.ts";
import type { Log } from "../../support/log.ts";
import { invalidRequest, Refusal } from "../../support/refusal.ts";
import type { Revocations } from "../chains/revocations.ts";
import type { AuthenticatedClient, StoredClient } from "../clients/client.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import { type AccessToken, exchangersOf } from "../providers/access-tokens.ts";
import type { SignedTokens, UnverifiedToken } from "../providers/signed-tokens.ts";
import { isAccessToken } from "../providers/token-rules.ts";
import type { EncryptedRecords } from "./encrypted-records.ts";

export interface SourceToken {
  sid: string;
  /** When it expires, in milliseconds since 1970. */
  until: number;
}

/** The record of a refresh token. */
export interface RefreshRecord {
  client: string;
  sub: string;
  iss: string;
}

/** The record of an opaque token, which does not say this of itself. */
interface OpaqueRecord {
  sid: string;
  exchangers: string[];
  iss: string;
  sub: string;
  exp: number;
}

interface Dependencies {
  store: Store;
  records: EncryptedRecords;
  revocations: Revocations;
  signedTokens: SignedTokens;
  storage: StorageLimit;
}

/** Who revokes: a client, or the admin, who has no id. */
export type RevokedBy = { uri: string; id?: string };
export const ADMIN: RevokedBy = { uri: "admin" };

/** A provider may write any number as `exp`, and the store takes only those that are dates. */
export const LAST_DATE = Date.UTC(9999, 0);
/** An admin may come upon a grant's id long after it has expired. This limits how many records a long-lived token leaves. */
const MAX_RECORD_SECONDS = 31 * 86_400;

const REMEMBERED_ENDS = 10_000;

export const refusedSubject = (cause: string): Refusal => invalidRequest(`subject_token is refused: ${cause}`);

const notAnExchanger = (): Refusal =>
  new Refusal("unauthorized_client", "only a client that exchanges an access token revokes it");

const endOf = (exp: number): number => Math.min(Math.ceil(1000 * Math.max(exp, 0)), LAST_DATE);

/** Anyone can respell a signature, so it is no part of a token's identity. */
const signedPartOf = (jwt: string): string => jwt.split(".", 2).join(".");

/** As it was sent, since a provider may sign with padding, and as RFC 7515 spells it. */
function signedPartsOf(jwt: string): string[] {
  const parts = jwt.split(".", 2);
  return [...new Set([signedPartOf(jwt), parts.map((it) => base64url.encode(base64url.decode(it))).join(".")])];
}

export type SourceTokens = ReturnType<typeof createSourceTokens>;

export function createSourceTokens(dependencies: Dependencies, time: ServerClock, log: Log) {
  const { store, records, revocations, signedTokens, storage } = dependencies;
  const clock = time.now;
  /** The last tokens that this node has ended, with their dates. */
  const ended: SourceToken[] = [];
  const sidOf = (signedPart: string): string => records.idOf("exchange", signedPart);
  /** An access token's record lists the clients that have exchanged it. */
  const exchangersOnRecord = (signedPart: string) => records.get<string[]>("exchange", signedPart);
  const opaqueRecordOf = async (token: string) =>
    signedTokens.isOpaque(token) ? records.get<OpaqueRecord>("exchange", `opaque ${token}`) : undefined;

  /** An opaque token keeps its first id, since its provider's answer may change. */
  async function identify(token: string, verified?: AccessToken): Promise<{ sid: string; exp: number }> {
    const claims = signedTokens.readUnverified(token)?.claims;
    if (claims) return { sid: sidOf(signedPartOf(token)), exp: claims.exp };
    const record = await opaqueRecordOf(token);
    if (verified?.opaque) return { sid: record?.sid ?? sidOf(`issued ${verified.opaque.id}`), exp: verified.exp };
    if (record) return record;
    throw refusedSubject("it is not a JWT, and has not been exchanged");
  }

  /** Ends the token's grants, and keeps it from giving more. With the log's line, the admin can repeat this. */
  async function end({ sid, until }: SourceToken, by: RevokedBy): Promise<void> {
    const date = Math.max(until, clock());
    await store.transaction(async (db) => {
      await revocations.add(db, sid, by.id, date);
      await recordTable.take(db, sid);
    });
    if (ended.push({ sid, until: date }) > REMEMBERED_ENDS) ended.shift();
    log("info", "revoked", { sid, until: new Date(date).toISOString(), by: by.uri });
  }

  async function endAccessToken(jwt: string, until: number, by: RevokedBy): Promise<void> {
    for (const part of signedPartsOf(jwt)) await end({ sid: sidOf(part), until }, by);
  }

  /** It need not have a good signature, since a grant outlives its token's key and its provider's entry. */
  async function readAccessToken(jwt: string): Promise<UnverifiedToken | undefined> {
    // Of two tokens that were pasted together, only the first would end.
    const read = jwt.split(".").filter(Boolean).length > 3 ? undefined : signedTokens.readUnverified(jwt);
    // Every JWT's JSON begins so, and one that was damaged in copying may still be in use.
    if (!read && jwt.includes("eyJ")) throw invalidRequest("nothing was revoked: this is not one whole JWT");
    if (!read || isAccessToken(read)) return read;
    // Its entry may have made it an access token, and have changed since.
    for (const part of signedPartsOf(jwt)) if (await exchangersOnRecord(part)) return read;
    throw new Refusal(
      "unsupported_token_type",
      "nothing was revoked: of a provider's tokens, only access tokens can be",
    );
  }

  return {
    end,

    /** After a loss. Ending all grants is not enough for these, since they would give new ones. */
    async endAgain(db: Database): Promise<void> {
      await revocations.addAll(
        db,
        ended.toSorted((a, b) => a.until - b.until).map(({ sid, until }) => [sid, until]),
      );
      await recordTable.remove(
        db,
        ended.map(({ sid }) => sid),
      );
    },

    /** The claims of a grant that is to end with this access token. They only narrow it, so nothing is verified. */
    async endingWith(token: string, verified?: AccessToken): Promise<{ sid: string; exp: number }> {
      const { sid, exp } = await identify(token, verified);
      if (await revocations.has(store.db, sid)) throw refusedSubject("it, or a grant for it, has been revoked");
      if (1000 * Math.floor(exp) <= clock()) throw refusedSubject("it has expired");
      return { sid, exp: Math.floor(exp) };
    },

    async recordExchange(token: string, verified: AccessToken, { id, uri }: StoredClient, grantId: string) {
      const { iss, sub, opaque } = verified;
      const [{ sid }, until] = [await identify(token, verified), endOf(verified.exp)];
      const seconds = Math.min(Math.ceil((until - clock()) / 1000), MAX_RECORD_SECONDS);
      if (opaque) {
        const record: OpaqueRecord = { sid, exchangers: opaque.edges, iss, sub, exp: until / 1000 };
        await records.put(id, "exchange", `opaque ${token}`, record, seconds);
      } else {
        const part = signedPartOf(token);
        await records.put(id, "exchange", part, [...new Set(await exchangersOnRecord(part)).add(uri)], seconds);
      }
      await records.put(id, "exchange", grantId, { sid, until }, seconds);
    },

    /** The access token that a grant was exchanged for, since the admin can revoke a grant by its id alone. */
    sourceOf: (grantId: string) => records.get<SourceToken>("exchange", grantId),

    /** Any other text is ignored, as an unknown token must be. */
    async revokeRefreshToken(token: string, client: StoredClient): Promise<void> {
      const record = token.length === 43 ? await records.get<RefreshRecord>("refresh", token) : undefined;
      if (!record) return;
      if (record.client === client.id) return end({ sid: records.idOf("refresh", token), until: time.latest }, client);
      throw new Refusal("unauthorized_client", "only its client revokes a refresh token");
    },

    /** Says whose token it was, or gives `undefined` if no such token has been exchanged. */
    async revokeOpaqueToken(token: string, by: RevokedBy): Promise<{ sub_iss: string; sub: string } | undefined> {
      const record = await opaqueRecordOf(token);
      if (!record) return undefined;
      if (by !== ADMIN && !record.exchangers.includes(by.uri)) throw notAnExchanger();
      await end({ sid: record.sid, until: endOf(record.exp) }, by);
      return { sub_iss: record.iss, sub: record.sub };
    },

    /** A text that is no JWT is ignored, as an unknown token must be. */
    async revokeOwnAccessToken(jwt: string, client: AuthenticatedClient): Promise<void> {
      const read = await readAccessToken(jwt);
      if (!read) return;
      const [parts, until] = [signedPartsOf(jwt), endOf(read.claims.exp)];
      const hasEnded = () => revocations.lastUntil(store.db, parts.map(sidOf), until);
      if (await hasEnded()) return;
      const onRecord = (await Promise.all(parts.map(exchangersOnRecord))).flatMap((uris) => uris ?? []);
      const exchangers = [...onRecord, ...exchangersOf(read)];
      // If none is known, release 0.2 may have exchanged it under other settings, and kept no record of the client.
      if (exchangers.length > 0 && !exchangers.includes(client.uri)) throw notAnExchanger();
      const [signature] = /^[\w-]*/.exec(jwt.split(".")[2] ?? "") as string[];
      const isSigned = (part: string) => signedTokens.isSigned(`${part}.${signature}`, client.waitAside);
      if (onRecord.length === 0 && storage.isFull(client.id)) {
        let mayBeSigned = false;
        // A token may be valid whose provider cannot be asked.
        for (const part of parts) mayBeSigned ||= await isSigned(part).catch(() => true);
        if (until <= clock() || !mayBeSigned) throw storage.refusal();
      }
      // The shortest row outlasts every grant. A longer one needs proof that the token is real, or `exp` could be forged.
      await endAccessToken(jwt, onRecord.length > 0 ? until : 0, client);
      if (await hasEnded()) return;
      for (const part of parts) if (await isSigned(part)) await end({ sid: sidOf(part), until }, client);
    },

    /** Says whose token it was. */
    async revokeAccessTokenAsAdmin(jwt: string): Promise<{ sub_iss: string; sub: string }> {
      const claims = (await readAccessToken(jwt))?.claims;
      if (!claims) throw invalidRequest("nothing was revoked: this is not a JWT, and has not been exchanged");
      await endAccessToken(jwt, endOf(claims.exp), ADMIN);
      return { sub_iss: claims.iss, sub: claims.sub };
    },
  };
}
