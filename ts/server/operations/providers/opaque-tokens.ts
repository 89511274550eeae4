// Access tokens that only their provider can read, checked at its introspection endpoint (RFC 7662).
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import { type Description, providersAt } from "./description.ts";
import { fetchObject } from "./documents.ts";
import { findMark } from "./marks.ts";
import { COMMON } from "./presets.ts";
import type { Provider } from "./provider.ts";
import { refused, type SignedToken } from "./signed-tokens.ts";
import type { Presenter } from "./token-rules.ts";

type Introspection = NonNullable<Provider["introspection"]>;

/** Anyone can cause a call, so each node has at most this many under way at one provider. */
const MAX_CALLS = 64;
/** RFC 6750, section 2.1. */
const BEARER_TOKEN = /^[\w.~+/-]{1,8192}=*$/;

/** RFC 6749, section 2.3.1. */
const basicOf = ({ client_id, client_secret }: Introspection): string =>
  `Basic ${btoa(new URLSearchParams([[client_id, client_secret]]).toString().replace("=", ":"))}`;

export type OpaqueTokens = ReturnType<typeof createOpaqueTokens>;

export function createOpaqueTokens(providers: Description[], clockSkew: number, clock: () => number, log: Log) {
  const calls = new Map(providers.map(({ issuer }) => [issuer, { underWay: 0 }]));

  async function ask(issuer: string, introspection: Introspection, token: string, { waitAside }: Presenter) {
    const unavailable = (cause: string) => new Unavailable(`${issuer} cannot be asked about a token: ${cause}`, 1);
    const count = calls.get(issuer) as { underWay: number };
    if (count.underWay >= MAX_CALLS) throw unavailable("too many tokens are waiting for it");
    count.underWay++;
    const body = new URLSearchParams({ token, token_type_hint: "access_token" });
    const asking = fetchObject(new URL(introspection.endpoint), { authorization: basicOf(introspection), body })
      .then((answer) => {
        if (typeof answer.active === "boolean") return answer;
        throw new Error("its answer does not say whether the token is active");
      })
      .catch(({ message: cause }: Error) => {
        log.seldom(`${issuer} ${cause}`, "provider_introspection_failed", { provider: issuer, cause });
        throw unavailable(cause);
      })
      .finally(() => count.underWay--);
    await waitAside(asking.then(ignore, ignore));
    return asking;
  }

  return {
    /** What the provider says of it, in a JWT's form. It throws `token_refused`, or `Unavailable`. */
    async verify(token: string, presenter: Presenter): Promise<SignedToken> {
      const provider = providersAt(providers, presenter.uri).find((it) => it.introspection);
      if (!provider?.introspection)
        throw refused("it is opaque; have its provider issue a signed JWT, or give the provider's entry introspection");
      if (!BEARER_TOKEN.test(token) || !token.startsWith(provider.introspection.prefix ?? ""))
        throw refused("it is opaque, and is no bearer token that begins with the prefix of this client's provider");
      const answer = await ask(provider.issuer, provider.introspection, token, presenter);
      const { active, iss = provider.issuer, sub = "", exp = Number.POSITIVE_INFINITY, nbf = 0 } = answer;
      if (!active) throw refused("its provider says that it is not active");
      if (iss !== provider.issuer) throw refused("its provider names another issuer");
      if (typeof sub !== "string") throw refused("its sub is not a text");
      if (typeof exp !== "number" || 1000 * exp <= clock()) throw refused("it has expired");
      if (typeof nbf !== "number" || 1000 * (nbf - clockSkew) > clock()) throw refused("its nbf is not acceptable");
      const verified = { provider, header: {}, claims: { ...answer, iss: provider.issuer, sub, exp } };
      const otherKind = findMark(COMMON.notIntrospectedAccessToken, verified);
      if (otherKind) throw refused(`it is not a bearer access token, as its ${otherKind} shows`);
      return verified;
    },
  };
}

function ignore(): void {}
