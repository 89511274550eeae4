import { type Account, tokenLease } from "../client/account.ts";
import { bearer } from "../client/registration.ts";
import { type Answer, accepted, type Question, stringIn } from "../client/transport.ts";
import { type Lease, Renewable } from "../client/waiting.ts";
import type { Permission } from "../token/types.ts";
import type { AuditEntry, Page } from "../web/audit.ts";
import { GRANT_TYPES, PROTECTION_SCOPE, TOKEN_TYPES } from "../web/protocol.ts";
import type { AccessRequest, Policy, PolicyTerms, ResourceDescription } from "../web/uma.ts";

/** A person: by an ID token at first, and later by the refresh token that it gave. */
export type OwnerIdentity = { idToken: string } | { refreshToken: string };

export interface PageOptions {
  /** Default 100, at most 1,000. */
  limit?: number;
  /** The `next` of the page before. */
  cursor?: string;
}

const RESOURCES = "resource_registration_endpoint";
const POLICIES = "policy_endpoint";
const REQUESTS = "access_request_endpoint";

export function queryString(parameters: object): string {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

export function segment(id: string): string {
  if (typeof id === "string" && /^[\w-]+$/.test(id)) return `/${id}`;
  throw new TypeError("id must be an id that the server gave");
}

/** A resource owner at this resource server: UMA's protection API, and the owner's policies. It renews its own PAT. */
export class Owner {
  readonly #account: Account;
  readonly #pat: Renewable<string>;
  #identity: OwnerIdentity | undefined;

  /** @internal */
  constructor(account: Account, identity: OwnerIdentity | undefined) {
    this.#account = account;
    this.#identity = identity;
    this.#pat = new Renewable(2 * account.server.transport.timeout, () => this.#newPat());
  }

  /** Store this, as a secret, to act for a person after their ID token has expired. */
  async refreshToken(): Promise<string | undefined> {
    await this.#pat.get();
    return this.#identity && "refreshToken" in this.#identity ? this.#identity.refreshToken : undefined;
  }

  /** Resolves to the resource's id. Nobody has access until a policy says so. */
  async addResource(description: ResourceDescription): Promise<string> {
    return stringIn(await this.#ask(RESOURCES, { json: description }), "_id");
  }

  async resources(): Promise<string[]> {
    return (await this.#get<Page<string>>(RESOURCES, "")).items;
  }

  async resource(id: string): Promise<ResourceDescription & { _id: string }> {
    return this.#get(RESOURCES, segment(id));
  }

  async replaceResource(id: string, description: ResourceDescription): Promise<void> {
    await this.#ask(RESOURCES, { method: "PUT", json: description }, segment(id));
  }

  async removeResource(id: string): Promise<void> {
    await this.#ask(RESOURCES, { method: "DELETE" }, segment(id));
  }

  async ticket(permissions: Permission[]): Promise<string> {
    return stringIn(await this.#ask("permission_endpoint", { json: permissions }), "ticket");
  }

  async addPolicy(terms: PolicyTerms): Promise<Policy> {
    // JSON would drop an undefined condition, and leave a wider policy than was meant. The server refuses null.
    const json = JSON.parse(JSON.stringify(terms, (_, value) => value ?? null));
    return (await this.#ask(POLICIES, { json })).body as unknown as Policy;
  }

  policies(options: PageOptions & { resource_id?: string } = {}): Promise<Page<Policy>> {
    return this.#get(POLICIES, queryString(options));
  }

  /** Ends the tokens that the policy gave. */
  async withdrawPolicy(id: string): Promise<void> {
    await this.#ask(POLICIES, { method: "DELETE" }, segment(id));
  }

  /** The requests that wait for this owner. */
  requests(options: PageOptions = {}): Promise<Page<AccessRequest>> {
    return this.#get(REQUESTS, queryString(options));
  }

  /** Resolves to the policy that the approval is. */
  async approve(requestId: string): Promise<Policy> {
    return (await this.#ask(REQUESTS, { method: "POST" }, `${segment(requestId)}/approve`)).body as unknown as Policy;
  }

  async deny(requestId: string): Promise<void> {
    await this.#ask(REQUESTS, { method: "POST" }, `${segment(requestId)}/deny`);
  }

  /** Who held the grants that cover this owner's resources, newest first. */
  audit(options: PageOptions = {}): Promise<Page<AuditEntry>> {
    return this.#get("owner_audit_endpoint", queryString(options));
  }

  async #get<Value>(endpoint: string, path: string): Promise<Value> {
    return (await this.#ask(endpoint, {}, path)).body as Value;
  }

  async #ask(endpoint: string, question: Question, path = ""): Promise<Answer> {
    for (let isRetry = false; ; isRetry = true) {
      const pat = await this.#pat.get();
      const answer = await this.#account.server.ask(endpoint, { ...question, headers: bearer(pat, "the PAT") }, path);
      // 429 is what a refused token gets from an address with many failures.
      if (isRetry || (answer.status !== 401 && answer.status !== 429)) return accepted(answer);
      this.#pat.discardIf((held) => held === pat);
    }
  }

  async #newPat(): Promise<Lease<string>> {
    const identity = this.#identity;
    const grant = !identity
      ? { grant_type: GRANT_TYPES.clientCredentials }
      : "refreshToken" in identity
        ? { grant_type: GRANT_TYPES.refresh, refresh_token: identity.refreshToken }
        : {
            grant_type: GRANT_TYPES.tokenExchange,
            subject_token: identity.idToken,
            subject_token_type: TOKEN_TYPES.idToken,
          };
    const answer = accepted(await this.#account.post("token_endpoint", { ...grant, scope: PROTECTION_SCOPE }));
    const { refresh_token: refreshToken } = answer.body;
    if (typeof refreshToken === "string") this.#identity = { refreshToken };
    return tokenLease(answer);
  }
}
