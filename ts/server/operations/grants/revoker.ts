// Revoking whatever token is given. Whoever revokes a chain need not be its recipient, so only the MAC is checked.
import type { Hop } from "../../../protocol/audit.ts";
import { isProviderToken } from "../../../protocol/exchange.ts";
import { bareToken } from "../../../protocol/pasted-text.ts";
import type { Store } from "../../store/store.ts";
import type { ServerClock } from "../../support/clock.ts";
import type { Log } from "../../support/log.ts";
import { invalidRequest, onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import { blockId, type Chain, type ChainSettings, hopsOf, readGrant } from "../chains/chain.ts";
import type { ChainReader, Read } from "../chains/reader.ts";
import {
  claimedGrantId,
  jobsOfLineageId,
  MIN_REVOCATION_MS,
  type Revocations,
  revokedJobId,
  revokedLineageId,
  upgradedRptId,
} from "../chains/revocations.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import { ADMIN, LAST_DATE, type RevokedBy, type SourceTokens } from "./source-tokens.ts";

interface Dependencies {
  store: Store;
  reader: ChainReader;
  revocations: Revocations;
  sources: SourceTokens;
  storage: StorageLimit;
}

/** A token, a grant's id, or the `sid` and `until` of a line in the log. */
interface AdminRevocation {
  token?: string;
  grant?: string;
  sid?: string;
  until?: number;
}

/** A JWT may have lost its dots in copying. A refresh token, which has 43 characters, may begin as one does by chance. */
const isMeantAsJwt = (token: string): boolean =>
  isProviderToken(token) && (token.includes(".") || (token.startsWith("eyJ") && token.length !== 43));

export type Revoker = ReturnType<typeof createRevoker>;

/** A token may have been pasted, and would pass for an unknown one if it were taken as it came. */
export function createRevoker(
  { store, reader, revocations, sources, storage }: Dependencies,
  { issuer, clock, clockSkew, time }: ChainSettings & { time: ServerClock },
  log: Log,
) {
  const read: Read<Chain> = (bytes, layout) => ({
    hops: hopsOf(bytes, layout),
    grant: readGrant(bytes, layout, issuer),
  });

  const authenticate = (token: string): Promise<Chain> =>
    reader.authenticate(token, undefined, read).catch((error) => {
      // Seals are opened after the MAC has held, and a later possessor's broken seal must not shield earlier blocks.
      if (onlyRefusedToken(error).details.reason === "bad_seal") return reader.readUnverified(token, read);
      throw error;
    });

  async function revokeBlock(chain: Chain, hop: Hop, by: RevokedBy): Promise<Hop> {
    // A chain ends with the earliest of its blocks. In one that cannot be verified, a date may have been moved back.
    const date = Math.max(Math.min(chain.hops[0].issuedAt, hop.issuedAt), clock());
    if (!chain.grant && date > time.latest + MIN_REVOCATION_MS) {
      throw invalidRequest("nothing was revoked: the chain is dated more than a day ahead");
    }
    // Otherwise whoever holds the access token would get a new grant with the next request.
    const source = hop.uri === issuer ? await sources.sourceOf(hop.nonce) : undefined;
    if (source) await sources.end(source, by);
    const latestEnd = chain.grant ? 1000 * chain.grant.exp : hop.issuedAt + MIN_REVOCATION_MS;
    const hasExpired = !source && latestEnd + 1000 * clockSkew < clock();
    if (by.id !== undefined && storage.isFull(by.id) && hasExpired) throw storage.refusal();
    await store.transaction(async (db) => {
      await revocations.add(db, blockId(hop), by.id, date);
      const { first_rpt, deferred } = (hop === chain.hops[0] && chain.grant) || {};
      if (first_rpt) await revocations.add(db, revokedLineageId(chain), by.id, hop.issuedAt);
      // While a later RPT lives on, so do the lineage's other jobs.
      if (first_rpt && !(await revocations.has(db, upgradedRptId(hop))))
        await revocations.add(db, jobsOfLineageId(chain), by.id);
      // Otherwise its worker would get a new grant with the next attempt.
      if (deferred) await revocations.add(db, revokedJobId(deferred.job), by.id);
    });
    log("info", "revoked", { possessor: hop.uri, nonce: hop.nonce, by: by.uri });
    return hop;
  }

  /** Ends the client's last block in a chain or, if it has none or `wantsGrant`, its grant. */
  async function endOwn(client: AuthenticatedClient, pasted: string, wantsGrant: boolean): Promise<unknown> {
    const token = bareToken(pasted);
    if (await sources.revokeOpaqueToken(token, client)) return true;
    if (isMeantAsJwt(token)) return sources.revokeOwnAccessToken(token, client);
    const ownIn = (hops: Hop[]) => (wantsGrant ? undefined : hops.findLast(({ uri }) => uri === client.uri));
    const chain = await authenticate(token).catch(onlyRefusedToken);
    if (!(chain instanceof Refusal)) {
      const hop = ownIn(chain.hops) ?? (chain.grant?.client_id === client.id ? chain.hops[0] : undefined);
      if (hop) return revokeBlock(chain, hop, client);
      throw new Refusal("unauthorized_client", "only its client revokes a grant, and its possessor a block");
    }
    if (chain.details.reason !== "unknown_possessor") return sources.revokeRefreshToken(token, client);
    // A chain with a key that has ended cannot be verified, but its earlier blocks live on in other chains. A client
    // may end any block of its own name. Only the MAC could show whose grant it is, though.
    const { hops, isGrantKeyLive } = reader.readUnverified(token, (bytes, layout) => ({
      hops: hopsOf(bytes, layout),
      isGrantKeyLive: layout.blocks[0].uri === issuer && layout.blocks[0].keySlot >= 0,
    }));
    const own = ownIn(hops);
    if (own) return revokeBlock({ hops, grant: undefined }, own, client);
    if (isGrantKeyLive)
      throw invalidRequest("nothing was revoked: a key in this chain is not known any more, so send the grant itself");
    if (hops[0].uri !== issuer) return undefined;
    if (storage.isFull(client.id)) throw storage.refusal();
    return store.transaction((db) => revocations.add(db, claimedGrantId(hops[0], client.id), client.id));
  }

  return {
    async revokeOwn(client: AuthenticatedClient, pasted: string, wantsGrant: boolean): Promise<void> {
      // "Ended already" may rest on a commit that timed out, and that no standby has. A later commit waits for both.
      if (!(await endOwn(client, pasted, wantsGrant))) await store.transaction(async () => {});
    },

    /** Of a chain, it ends the first block. It says what has ended. */
    async revokeAsAdmin({
      token: pasted,
      grant: nonce = "",
      sid,
      until = LAST_DATE,
    }: AdminRevocation): Promise<object> {
      if (sid !== undefined) return sources.end({ sid, until }, ADMIN).then(() => ({ sid }));
      const token = bareToken(pasted ?? "");
      const ofOpaqueToken = await sources.revokeOpaqueToken(token, ADMIN);
      if (ofOpaqueToken) return ofOpaqueToken;
      if (isMeantAsJwt(token)) return sources.revokeAccessTokenAsAdmin(token);
      const byId = { hops: [{ uri: issuer, nonce, issuedAt: time.latest }], grant: undefined };
      const chain = pasted === undefined ? byId : await authenticate(token).catch(onlyRefusedToken);
      if (chain instanceof Refusal) throw invalidRequest(`the token is not authentic (${chain.details.reason})`);
      const revoked = await revokeBlock(chain, chain.hops[0], ADMIN);
      return { uri: revoked.uri, nonce: revoked.nonce };
    },
  };
}
