// Writing grants, and the client credentials grant type.
import { PROTECTION_SCOPE } from "../../../protocol/names.ts";
import { splitScope } from "../../../token/narrowing.ts";
import { Refusal } from "../../support/refusal.ts";
import { type Grant, worksWithoutKey } from "../chains/chain.ts";
import type { AuthenticatedClient } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import { possessorsOf } from "./targets.ts";

export interface TokenResponse {
  access_token: string;
  token_type: "Bearer";
  expires_in: number;
  scope: string | undefined;
}

export type GrantIssuer = ReturnType<typeof createGrantIssuer>;

/** `lifetime` is in seconds. */
export function createGrantIssuer(registry: ClientRegistry, lifetime: number, clock: () => number) {
  /** Writes the issuer's block. An `exp` among the claims can only shorten its life. */
  async function write(claims: Partial<Grant>, to: string): Promise<TokenResponse> {
    const signer = await registry.signer();
    const now = Math.floor(clock() / 1000);
    const exp = Math.min(now + lifetime, claims.exp ?? Number.POSITIVE_INFINITY);
    const given = Object.entries({ ...claims, exp }).filter(([, value]) => value !== undefined);
    return {
      access_token: signer.start().claims(Object.fromEntries(given)).to(to),
      token_type: "Bearer",
      expires_in: Math.max(Math.floor(exp - now), 0),
      scope: claims.scope,
    };
  }

  /** The grant is addressed to the client or, marked as a bearer grant, straight to `bearerTo`. */
  function issue(client: AuthenticatedClient, claims: Partial<Grant>, bearerTo?: string): Promise<TokenResponse> {
    const grant: Partial<Grant> = {
      ...claims,
      client_id: client.id,
      exp: claims.exp,
      bearer: bearerTo ? true : undefined,
    };
    if (worksWithoutKey(grant) && client.secretVersion > 0) grant.secret_version = client.secretVersion;
    return write(grant, bearerTo ?? client.uri);
  }

  return {
    issue,
    write,
    possessorsOf: (resources: string[]) => possessorsOf(registry, resources),

    /** With no scope asked for, the client gets all that it is registered for. */
    async forClientItself(client: AuthenticatedClient, asked: string[], resources: string[]): Promise<TokenResponse> {
      const registered = splitScope(client.scope ?? "");
      if (!asked.every((scope) => registered.includes(scope))) {
        throw new Refusal("invalid_scope", "the client is not registered for all of this scope");
      }
      const possessors = await possessorsOf(registry, resources);
      const scope =
        (asked.length > 0 ? asked : registered.filter((it) => it !== PROTECTION_SCOPE)).join(" ") || undefined;
      const aud = possessors.length > 0 ? possessors : undefined;
      return issue(client, { sub: client.id, scope, aud }, client.allow_bearer && possessors[0]);
    },
  };
}
