// What a caller, or the admin, is told of a chain (RFC 7662).
import type { Block } from "../../../token/types.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import type { Metrics } from "../../support/metrics.ts";
import { onlyRefusedToken, type Refusal } from "../../support/refusal.ts";
import { hashOf } from "../../support/secrets.ts";
import type { StoredClient } from "../clients/client.ts";
import type { ClientRegistry, Pace } from "../clients/registry.ts";
import { holderOf, wholeWayOf } from "./chain.ts";
import { livePermissions } from "./live-permissions.ts";
import type { ChainReader } from "./reader.ts";
import type { VerificationRequest } from "./rules.ts";
import type { ActiveChain, ChainVerifier } from "./verifier.ts";

/** Those of the grant's audience that every later `aud` leaves. The caller has passed them all. */
const audienceOf = ({ grant, result: { groups }, caller }: ActiveChain): string[] | undefined =>
  grant?.aud?.filter(
    (uri) => uri === caller || groups.every(({ restrictions: { aud = uri } }) => [aud].flat().includes(uri)),
  );

/** Of an RPT's permissions, the caller sees only those for its own resources. */
function describeActive(active: ActiveChain, caller: StoredClient | undefined): object {
  const { grant, resources, hops } = active;
  const { verified } = active.result;
  const [exp, chain] = [Math.floor(verified.expiresAt / 1000), verified.blocks];
  if ("asker" in verified) return { active: true, asker: verified.asker, exp, chain };
  const isOwn = (id: string): boolean => resources?.get(id)?.serverId === caller?.id;
  return {
    active: true,
    token_type: "Bearer",
    iss: grant && hops[0].uri,
    sub: grant?.sub,
    sub_iss: grant?.sub_iss,
    client_id: grant?.client_id,
    scope: verified.scope.join(" ") || undefined,
    permissions:
      grant?.permissions && livePermissions(verified.permissions, resources).filter((it) => isOwn(it.resource_id)),
    aud: audienceOf(active),
    bearer: grant?.bearer,
    exchanged: grant?.exchanged,
    claims: grant?.claims,
    exp,
    iat: Math.floor(hops[0].issuedAt / 1000),
    jti: grant && wholeWayOf(active)[0].nonce,
    deferred: grant?.deferred,
    chain,
  };
}

const explanationOf = ({ details, message }: Refusal) => ({ reason: details.reason, detail: message });

function hideSealedGroups(blocks: Block[]): void {
  for (const block of blocks) {
    block.sealed.fill(null);
    hideSealedGroups(block.nested);
  }
}

export type Introspection = ReturnType<typeof createIntrospection>;

/** What holds for every token of a caller's request. */
export interface Terms extends Pick<VerificationRequest, "kind" | "understands"> {
  /** The caller is to learn whether a refused token had been accepted before. */
  findsReplay: boolean;
}

export interface Question {
  token: string;
  /** The attempt id. Asking again with the same one is no replay. */
  attempt: string | undefined;
}

/** A chain that was accepted can come to these later, even by that very use, and they would hide its replay. */
const LATER_ENDS: unknown[] = ["revoked", "expired", "unknown_possessor"];

export function createIntrospection(
  verifier: ChainVerifier,
  reader: ChainReader,
  registry: ClientRegistry,
  explains: boolean,
  metrics: Metrics,
  log: Log,
) {
  async function answer(
    caller: StoredClient,
    { token, attempt: attemptId }: Question,
    { kind, understands, findsReplay }: Terms,
    pace: Pace,
  ): Promise<object> {
    const attempt = attemptId && hashOf(attemptId).slice(0, 16);
    try {
      const active = await verifier.verifyAndConsume({
        token,
        kind,
        understands,
        attempt,
        caller: caller.uri,
        accepts: caller,
        pace,
      });
      metrics.count("introspections_total", 'outcome="active"');
      return describeActive(active, caller);
    } catch (error) {
      const refusal = onlyRefusedToken(error);
      const { reason, isByAnotherAttempt } = refusal.details;
      metrics.count("introspections_total", `outcome="${reason}"`);
      log("warn", "token_refused", { caller: caller.uri, ...explanationOf(refusal) });
      const isReplay =
        findsReplay &&
        (reason === "replayed" ||
          (LATER_ENDS.includes(reason) && (await verifier.wasAcceptedBy(caller.uri, token, attempt))));
      // An older node keeps no attempt id, so a record without one may be this very attempt's.
      const conclusive = (attempt !== undefined && (reason !== "replayed" || isByAnotherAttempt)) || undefined;
      return { active: false, replayed: isReplay || undefined, conclusive, ...(explains && explanationOf(refusal)) };
    }
  }

  return {
    introspect: (caller: StoredClient, question: Question, terms: Terms): Promise<object> =>
      answer(caller, question, terms, "paced"),

    /** Gives each token's answer, or why it has none. A forged token must not make its neighbours wait for a lookup. */
    async introspectMany(caller: StoredClient, questions: Question[], terms: Terms): Promise<(object | Unavailable)[]> {
      const outcomes = await Promise.allSettled(questions.map((it) => answer(caller, it, terms, "prompt")));
      return outcomes.map((outcome) => {
        if (outcome.status === "fulfilled") return outcome.value;
        if (outcome.reason instanceof Unavailable) return outcome.reason;
        throw outcome.reason;
      });
    },

    /** For the admin: the answer that the caller would get, with its reason. It spends nothing, and shows no sealed group. */
    async explain(request: VerificationRequest): Promise<object> {
      let caller: string | undefined;
      try {
        const found = await reader.authenticate(request.token, undefined, (bytes, layout) => ({
          caller: request.caller ?? holderOf(bytes, layout),
          kind: layout.kind === "request" ? layout.kind : undefined,
        }));
        caller = found.caller;
        const client = await registry.byUri(caller);
        const active = await verifier.preview({ ...request, ...found, accepts: client });
        hideSealedGroups(active.result.verified.blocks);
        return { ...describeActive(active, client), caller };
      } catch (error) {
        return { active: false, ...explanationOf(onlyRefusedToken(error)), caller };
      }
    },
  };
}
