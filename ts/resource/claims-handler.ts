import { OAuthClient } from "../client/oauth/oauth-client.ts";
import { readBody } from "../protocol/body.ts";
import { requireOptions } from "../token/arguments.ts";
import { MacaroonError } from "../token/errors.ts";
import { snapshot } from "../token/snapshot.ts";
import type { Block } from "../token/types.ts";
import { Cors } from "./core/cors.ts";
import { refuse, respond } from "./core/responses.ts";
import { Introspector } from "./introspection/calls.ts";
import { newAttempt, Question } from "./introspection/question.ts";
import { outageHandler, SERVICE_OPTIONS, type ServiceOptions } from "./service.ts";

/** A request for claims, as `vouch` gets it. */
export interface ClaimsQuestion {
  /** The possessor that asks, as the authorization server has confirmed. */
  asker: string;
  /** The blocks so far. Their claims are their possessors' word, and give no authority. */
  chain: Block[];
  /** Its body has been read. Identify the person by its headers. */
  request: Request;
}

/** What a third party says in its block. */
export interface Vouched {
  /** Who the claims are about, by their OpenID provider and subject. UMA policies count no claim without it. */
  subject?: { iss: string; sub: string };
  /** Readable by the asker and by every later holder. */
  claims?: object;
  /** Readable by `readers` and the authorization server only. */
  sealed?: object;
  readers?: string[];
}

/** Options of `claimsHandler`. */
export interface ClaimsHandlerOptions extends ServiceOptions {
  /** Identifies the person and gives the claims, or `undefined` to decline. */
  vouch(question: ClaimsQuestion): Vouched | undefined | Promise<Vouched | undefined>;
}

const BODY_LIMIT = 96 * 1024;

/**
 * Makes the endpoint of a third party, which vouches for claims about a person. It has the authorization server confirm
 * who asks before it calls `vouch`. The endpoint takes the form `request=um_…`, and answers `{"reply":"um_…"}`.
 * @throws {TypeError} If the credentials or an option are not valid.
 * @example
 * ```js
 * const handler = claimsHandler({
 *   credentials: readFileSync("registry.json"),
 *   vouch: ({ request }) => ({ subject: personOf(request), claims: { over_18: true } }),
 * });
 * ```
 */
export function claimsHandler(options: ClaimsHandlerOptions): (request: Request) => Promise<Response> {
  const { vouch, corsOrigins } = requireOptions(options, [...SERVICE_OPTIONS, "vouch"]);
  if (typeof vouch !== "function") throw new TypeError("vouch must be a function");
  const oauth = new OAuthClient(options);
  const introspector = new Introspector(oauth, { purpose: "claims_request" });
  const cors = new Cors(corsOrigins);
  const answerOutage = outageHandler(options);

  function reply(token: string, vouched: Vouched): string {
    requireOptions(vouched, ["subject", "claims", "sealed", "readers"]);
    const { subject, claims, sealed, readers = [] } = vouched;
    // The subject goes into both groups, because the server judges each group on its own.
    const about = (group: object): object =>
      subject ? { ...snapshot(group), iss: subject.iss, sub: subject.sub } : group;
    let draft = oauth.possessor.extend(token);
    if (claims !== undefined) draft = draft.claims(about(claims));
    if (sealed !== undefined) draft = draft.seal(about(sealed), { readers });
    return draft.finish();
  }

  async function answer(request: Request): Promise<Response> {
    if (request.method !== "POST") return refuse(405, "invalid_request", "this endpoint takes POST", { allow: "POST" });
    const body = await readBody(request, BODY_LIMIT);
    if (!body) return refuse(413, "invalid_request", `the body is larger than ${BODY_LIMIT} bytes`);
    const [token, ...more] = new URLSearchParams(new TextDecoder().decode(body)).getAll("request");
    if (!token?.startsWith("um_") || more.length > 0 || !/^[\w-]+$/.test(token)) {
      return refuse(400, "invalid_request", "the form must have one request");
    }
    const attempt = newAttempt();
    const confirmed = await oauth
      .withLiveCredentials(() => introspector.verdictOn(new Question<ClaimsQuestion>(token, attempt)))
      .catch(answerOutage);
    if (!("active" in confirmed)) return confirmed;
    if (!confirmed.active) {
      const own = `this third party is registered as ${oauth.possessor.uri}`;
      return refuse(400, "invalid_token", `the request is not active; ${own}`);
    }
    const vouched = await vouch({ asker: confirmed.asker, chain: confirmed.chain, request });
    if (!vouched) return refuse(403, "access_denied", "the third party does not vouch for this");
    try {
      return respond(200, { reply: reply(token, vouched) });
    } catch (error) {
      if (!(error instanceof MacaroonError && error.code === "too_large")) throw error;
      return refuse(400, "invalid_request", "the request leaves no room for a reply");
    }
  }

  return async (request) => cors.apply(request, cors.preflight(request) ?? (await answer(request)));
}
