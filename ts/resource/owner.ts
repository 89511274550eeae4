import { OAuthError } from "../client/errors.ts";
import { type OAuthClient, tokenLease } from "../client/oauth-client.ts";
import { bearer } from "../client/registration.ts";
import {
  type ExpectedShape,
  type JsonRequest,
  type JsonResponse,
  requireMember,
  requireSuccess,
} from "../client/transport.ts";
import { type Lease, Renewable } from "../client/waiting.ts";
import type { AuditEntry, Page } from "../protocol/audit.ts";
import { GRANT_TYPES, PROTECTION_SCOPE, TOKEN_TYPES } from "../protocol/names.ts";
import type { AccessRequest, Policy, PolicyTerms, ResourceDescription } from "../protocol/uma.ts";
import type { Permission } from "../token/types.ts";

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
const PAGE: ExpectedShape = { items: "array" };
const RESOURCE: ExpectedShape = { _id: "string" };
const POLICY: ExpectedShape = { id: "string", resource_id: "string" };
const TICKET: ExpectedShape = { ticket: "string" };
/** The guard sends a well-formed permission, so `invalid_request` means a scope name that could not be registered. */
const UNREGISTERED: unknown[] = ["invalid_resource_id", "invalid_scope", "invalid_request"];
/** The waits between attempts to exchange an ID token while the server cannot be asked. */
const RETRY_SECONDS = [1, 2, 4, 8, 15, 30, 60];

const isOutage = (error: unknown): boolean =>
  error instanceof OAuthError && (error.status === undefined || error.status >= 500 || error.status === 429);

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
  readonly #account: OAuthClient;
  readonly #pat: Renewable<string>;
  #identity: OwnerIdentity | undefined;

  /** @internal */
  constructor(
    account: OAuthClient,
    identity: OwnerIdentity | undefined,
    onFailedExchange: (error: unknown) => void = () => {},
  ) {
    this.#account = account;
    this.#identity = identity;
    this.#pat = new Renewable(2 * account.server.transport.timeout, () => this.#newPat());
    if (identity && "idToken" in identity) {
      // Nobody awaits this, so a reporter that throws must not end the process. The first use tries again.
      this.#exchangeBeforeExpiry()
        .catch(onFailedExchange)
        .catch(() => {});
    }
  }

  /**
   * As `ticket`, but `undefined` if the owner has no such resource or scope. A failure to get a PAT is still thrown.
   * @internal
   */
  readonly ticketIfRegistered = async (permission: Permission): Promise<string | undefined> => {
    const answer = await this.#send("permission_endpoint", { json: [permission] }, "");
    if (UNREGISTERED.includes(answer.body.error)) return undefined;
    return requireMember(requireSuccess(answer, TICKET), "ticket");
  };

  /** Store this, as a secret, to act for a person after their ID token has expired. */
  async refreshToken(): Promise<string | undefined> {
    await this.#pat.get();
    return this.#identity && "refreshToken" in this.#identity ? this.#identity.refreshToken : undefined;
  }

  /** Resolves to the resource's id. Nobody has access until a policy says so. */
  async addResource(description: ResourceDescription): Promise<string> {
    return (await this.#ask<{ _id: string }>(RESOURCES, "", RESOURCE, { json: description }))._id;
  }

  async resources(): Promise<string[]> {
    return (await this.#ask<Page<string>>(RESOURCES, "", PAGE)).items;
  }

  async resource(id: string): Promise<ResourceDescription & { _id: string }> {
    return this.#ask(RESOURCES, segment(id), RESOURCE);
  }

  async replaceResource(id: string, description: ResourceDescription): Promise<void> {
    await this.#ask(RESOURCES, segment(id), RESOURCE, { method: "PUT", json: description });
  }

  async removeResource(id: string): Promise<void> {
    await this.#ask(RESOURCES, segment(id), "no content", { method: "DELETE" });
  }

  async ticket(permissions: Permission[]): Promise<string> {
    return (await this.#ask<{ ticket: string }>("permission_endpoint", "", TICKET, { json: permissions })).ticket;
  }

  async addPolicy(terms: PolicyTerms): Promise<Policy> {
    // JSON would drop an undefined condition, and leave a wider policy than was meant. The server refuses null.
    const json = JSON.parse(JSON.stringify(terms, (_, value) => value ?? null));
    return this.#ask(POLICIES, "", POLICY, { json });
  }

  policies(options: PageOptions & { resource_id?: string } = {}): Promise<Page<Policy>> {
    return this.#ask(POLICIES, queryString(options), PAGE);
  }

  /** Ends the tokens that the policy gave. */
  async withdrawPolicy(id: string): Promise<void> {
    await this.#ask(POLICIES, segment(id), "no content", { method: "DELETE" });
  }

  /** The requests that wait for this owner. */
  requests(options: PageOptions = {}): Promise<Page<AccessRequest>> {
    return this.#ask(REQUESTS, queryString(options), PAGE);
  }

  /** Resolves to the policy that the approval is. */
  async approve(requestId: string): Promise<Policy> {
    return this.#ask(REQUESTS, `${segment(requestId)}/approve`, POLICY, { method: "POST" });
  }

  async deny(requestId: string): Promise<void> {
    await this.#ask(REQUESTS, `${segment(requestId)}/deny`, "no content", { method: "POST" });
  }

  /** Who held the grants that cover this owner's resources, newest first. */
  audit(options: PageOptions = {}): Promise<Page<AuditEntry>> {
    return this.#ask("owner_audit_endpoint", queryString(options), PAGE);
  }

  async #ask<Value>(
    endpoint: string,
    path: string,
    expected: ExpectedShape,
    question: JsonRequest = {},
  ): Promise<Value> {
    return requireSuccess(await this.#send(endpoint, question, path), expected).body as Value;
  }

  async #send(endpoint: string, question: JsonRequest, path: string): Promise<JsonResponse> {
    for (let isRetry = false; ; isRetry = true) {
      const pat = await this.#pat.get();
      const answer = await this.#account.server.call(endpoint, { ...question, headers: bearer(pat, "the PAT") }, path);
      // 429 is what a refused token gets from an address with many failures.
      if (isRetry || (answer.status !== 401 && answer.status !== 429)) return answer;
      this.#pat.discardIf((held) => held === pat);
    }
  }

  /** An ID token lasts minutes, and the owner may not be used for hours. */
  async #exchangeBeforeExpiry(): Promise<void> {
    for (const seconds of RETRY_SECONDS) {
      try {
        return void (await this.#pat.get());
      } catch (error) {
        if (!isOutage(error)) throw error;
      }
      // The wait must not keep a program from ending.
      await new Promise((resolve) => setTimeout(resolve, 1000 * seconds).unref?.());
    }
    await this.#pat.get();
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
    const answer = await this.#account.post("token_endpoint", { ...grant, scope: PROTECTION_SCOPE });
    const lease = tokenLease(answer);
    const { refresh_token: refreshToken } = answer.body;
    if (typeof refreshToken === "string") this.#identity = { refreshToken };
    return lease;
  }
}
