// The token with which a request would arrive from a given caller.
import { type HandOverOptions, joinScope, narrowing } from "../client/requests/hand-over.ts";
import { BODY_CLAIM, BODY_TYPE_CLAIM, digestOf } from "../protocol/digest.ts";
import { PROGRAM_CLAIM } from "../protocol/exchange.ts";
import type { Grant } from "../server/operations/chains/chain.ts";
import { isStringArray, requireOptions } from "../token/arguments.ts";
import { Possessor } from "../token/possessor.ts";
import type { Claims } from "../token/types.ts";
import type { Deployment } from "./deployment.ts";

/** Who sends a request, and by which way. By default an app does, for itself and with no scope. */
export interface Caller extends Pick<HandOverOptions, "scope" | "lifetime" | "audience"> {
  /** The person that the chain is for. */
  sub?: string;
  /** Their provider. Default: `https://provider.test`. */
  sub_iss?: string;
  /** Makes `sub` one of the provider's programs. */
  program?: boolean;
  /** Roles and tenants, for `access.claims`. */
  claims?: Claims;
  /** The possessors before the service, from the app to the sender. Default: `["https://app.test"]`. */
  via?: string[];
  /** Plain claims for the sender's own block, such as critical ones. */
  blockClaims?: object;
  /** The body to bind. Anything but text and bytes is bound as its JSON. */
  body?: unknown;
  /** The bound body's type. Default: `application/json`. */
  contentType?: string;
}

const MEMBERS = [
  "sub",
  "sub_iss",
  "program",
  "scope",
  "claims",
  "via",
  "lifetime",
  "audience",
  "blockClaims",
  "body",
  "contentType",
] as const;

/** These are the claims that the server's exchange gives. */
function subjectOf({ sub, sub_iss: iss = "https://provider.test", program }: Caller, app: string): Partial<Grant> {
  if (typeof sub !== "string" || sub === "") throw new TypeError("sub must name the person or the program");
  const exchanged = { aud: app };
  return program
    ? { sub: `program:${iss}#${sub}`, [PROGRAM_CLAIM]: { iss, sub }, crit: [PROGRAM_CLAIM], exchanged }
    : { sub, sub_iss: iss, exchanged };
}

async function bindingOf({ body, contentType = "application/json" }: Caller): Promise<object | undefined> {
  if (body === undefined) return undefined;
  const sent = typeof body === "string" || ArrayBuffer.isView(body) ? (body as BodyInit) : JSON.stringify(body);
  return { [BODY_CLAIM]: await digestOf(await new Response(sent).arrayBuffer()), [BODY_TYPE_CLAIM]: contentType };
}

/** The possessors before the sender only pass the chain on. */
export async function tokenFrom(
  { credentialsOf, writeGrant, now }: Deployment,
  caller: Caller,
  { recipient, ...request }: { htm: string; htu: string; recipient: string },
): Promise<string> {
  const {
    via = ["https://app.test"],
    scope,
    claims,
    lifetime,
    audience,
    blockClaims,
  } = requireOptions(caller, MEMBERS);
  if (!isStringArray(via) || via.length === 0) throw new TypeError("via must list at least one URI");
  const senders = await Promise.all(via.map(credentialsOf));
  const { client_id } = senders[0];
  const isForApp = !("sub" in caller || "sub_iss" in caller || caller.program);
  const subject = isForApp ? { sub: client_id } : subjectOf(caller, via[0]);
  const handOver = { ...request, ...(await bindingOf(caller)), ...narrowing({ lifetime, audience }, now()) };
  let token = await writeGrant({ ...subject, client_id, scope: joinScope(scope) || undefined, claims }, via[0]);
  for (const [index, { possessor_uri: uri, possessor_key: key }] of senders.entries()) {
    const draft = new Possessor({ uri, key, clock: now }).extend(token);
    if (index < via.length - 1) token = draft.to(via[index + 1]);
    else token = (blockClaims ? draft.claims(handOver).claims(blockClaims) : draft.claims(handOver)).to(recipient);
  }
  return token;
}
