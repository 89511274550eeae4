// The protection API token (PAT): a plain bearer token for one resource owner at one resource server.
import { GRANT_TYPES, PROTECTION_SCOPE, TOKEN_TYPES } from "../../../protocol/names.ts";
import { splitScope } from "../../../token/narrowing.ts";
import { generateKey } from "../../../token/random.ts";
import { invalidRequest, onlyRefusedToken, Refusal } from "../../support/refusal.ts";
import { deriveId } from "../../support/secrets.ts";
import type { Grant } from "../chains/chain.ts";
import type { ChainVerifier } from "../chains/verifier.ts";
import type { AuthenticatedClient, StoredClient } from "../clients/client.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";
import type { IdTokens } from "../providers/id-tokens.ts";
import type { EncryptedRecords } from "./encrypted-records.ts";
import type { GrantIssuer, TokenResponse } from "./issuer.ts";
import type { RefreshRecord } from "./source-tokens.ts";

export interface PatOwner {
  /** Stands for the person and the resource server together, and reveals neither. */
  id: string;
  server: StoredClient;
  /** There is none if the resource server is its own owner. */
  person: { iss: string; sub: string } | undefined;
  /** When the PAT expires, in milliseconds since 1970. */
  until: number;
}

export interface PatRequest {
  client: AuthenticatedClient;
  scope: string | undefined;
  /** Whether the request names a resource or an audience. */
  hasTarget: boolean;
}

/** It counts from the token's last use, because resources must stay shared while their owner is away. */
const REFRESH_SECONDS = 90 * 86_400;

const mayProtect = (client: StoredClient): boolean => splitScope(client.scope ?? "").includes(PROTECTION_SCOPE);

function checkRequest({ client, scope = "", hasTarget }: PatRequest): void {
  if (splitScope(scope).join(" ") !== PROTECTION_SCOPE || !mayProtect(client)) {
    throw new Refusal("invalid_scope", `ask for ${PROTECTION_SCOPE} alone, as a client that is registered for it`);
  }
  if (hasTarget) throw new Refusal("invalid_target", "a PAT is for the authorization server alone");
}

export type Pats = ReturnType<typeof createPats>;

export function createPats(
  grants: GrantIssuer,
  records: EncryptedRecords,
  idTokens: IdTokens,
  verifier: ChainVerifier,
  registry: ClientRegistry,
  storage: StorageLimit,
  issuer: string,
) {
  const issue = ({ client }: PatRequest, owner: Partial<Grant>): Promise<TokenResponse> =>
    grants.issue(client, { ...owner, scope: PROTECTION_SCOPE, aud: [issuer] });

  return {
    /** The resource server is its own owner. */
    async forClientItself(request: PatRequest): Promise<TokenResponse> {
      checkRequest(request);
      return issue(request, { sub: request.client.id });
    },

    /** Token exchange (RFC 8693): the person whom the ID token names is the owner. */
    async forIdToken(request: PatRequest, idToken: string | undefined): Promise<object> {
      checkRequest(request);
      if (idToken === undefined) throw invalidRequest("subject_token is missing");
      const { client } = request;
      const { sub, iss } = await idTokens.verify(idToken, client).catch((error) => {
        throw invalidRequest(`subject_token is refused: ${onlyRefusedToken(error).message}`);
      });
      // At the storage limit there is still a PAT, with which the owner can withdraw and delete.
      const mayRefresh = client.grantTypes.includes(GRANT_TYPES.refresh) && (await storage.hasRoom(client.id));
      const token = mayRefresh ? generateKey() : undefined;
      if (token) await records.put(client.id, "refresh", token, { client: client.id, sub, iss }, REFRESH_SECONDS);
      const pat = await issue(request, { sub, sub_iss: iss, sid: token && records.idOf("refresh", token) });
      return { ...pat, issued_token_type: TOKEN_TYPES.accessToken, refresh_token: token };
    },

    async forRefreshToken(request: PatRequest, token: string): Promise<TokenResponse> {
      const record = await records.get<RefreshRecord>("refresh", token);
      if (record?.client !== request.client.id || !idTokens.issuers.includes(record.iss)) {
        throw new Refusal("invalid_grant", "the refresh token is unknown, expired or revoked");
      }
      checkRequest({ ...request, scope: request.scope ?? PROTECTION_SCOPE });
      await records.prolong("refresh", token, REFRESH_SECONDS);
      return issue(request, { sub: record.sub, sub_iss: record.iss, sid: records.idOf("refresh", token) });
    },

    /** A live grant that is no PAT is refused with `insufficient_scope`. */
    async ownerOf(token: string | undefined): Promise<PatOwner> {
      const grant = token === undefined ? undefined : (await verifier.findBareGrant(token))?.grant;
      const server = await registry.byId(grant?.client_id);
      if (!grant || !server) throw new Refusal("invalid_token", "this needs a valid PAT");
      if (grant.scope !== PROTECTION_SCOPE || !mayProtect(server))
        throw new Refusal("insufficient_scope", "this needs a PAT");
      const name = JSON.stringify([server.id, grant.sub_iss ?? null, grant.sub]);
      const person = grant.sub_iss === undefined ? undefined : { iss: grant.sub_iss, sub: grant.sub ?? "" };
      return { id: deriveId(registry.recordsKey, `owner ${name}`), server, person, until: 1000 * grant.exp };
    },
  };
}
