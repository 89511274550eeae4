import { OAuthError } from "../client/errors.ts";
import { type OAuthClient, tokenLease } from "../client/oauth/oauth-client.ts";
import {
  type ExpectedShape,
  type JsonRequest,
  type JsonResponse,
  requireMember,
  requireSuccess,
} from "../client/oauth/transport.ts";
import { bearer } from "../client/registration.ts";
import type { Lease, Renewable } from "../client/support/renewable.ts";
import type { AuditEntry, Page } from "../protocol/audit.ts";
import { GRANT_TYPES, PAGE_LINK_SECONDS, PROTECTION_SCOPE, TOKEN_TYPES, VISIT_SECONDS } from "../protocol/names.ts";
import type { AccessRequest, Policy, PolicyTerms, ResourceDescription } from "../protocol/uma.ts";
import { requireWebUrl } from "../protocol/urls.ts";
import { requireOptions } from "../token/arguments.ts";
import { refuseNearMisses } from "../token/near-misses.ts";
import type { Permission } from "../token/types.ts";

/** Names a person: by an ID token at first, and later by the token that `Owner.refreshToken` gave. */
export type OwnerIdentity = { idToken: string } | { refreshToken: string };

/** Which page of a list to fetch. */
export interface PageOptions {
  /** Default 100, at most 1,000. */
  limit?: number;
  /** The `next` of the page before. */
  cursor?: string;
}

const RESOURCES = "resource_registration_endpoint";
const POLICIES = "policy_endpoint";
const REQUESTS = "access_request_endpoint";
const PAGE_OPTIONS = ["limit", "cursor"] as const;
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

const requireDescription = (given: ResourceDescription): ResourceDescription =>
  refuseNearMisses(given, "description", ["resource_scopes", "name", "description", "type", "icon_uri"]);

export function queryString(parameters: object): string {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

export function segment(id: string): string {
  if (typeof id === "string" && /^[\w-]+$/.test(id)) return `/${id}`;
  throw new TypeError("id must be an id that the server gave");
}

/**
 * A resource owner at this service, who registers resources and says who may use them. It renews its own protection API
 * token (PAT). Get one from `Guard.owner`.
 *
 * Every method rejects with an `OAuthError` if the server refuses or cannot be reached. Another owner's resource is
 * treated as one that does not exist. An `id` argument that the server cannot have given is a `TypeError`.
 */
export class Owner {
  readonly #oauth: OAuthClient;
  readonly #pat: Renewable<string>;
  #identity: OwnerIdentity | undefined;
  /** By the system clock. */
  #patEndsAt = Number.POSITIVE_INFINITY;

  /** @internal */
  constructor(
    oauth: OAuthClient,
    identity: OwnerIdentity | undefined,
    onFailedExchange: (error: unknown) => void = () => {},
  ) {
    this.#oauth = oauth;
    this.#identity = identity;
    this.#pat = oauth.server.renewable(() => this.#newPat());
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

  /** Gives a secret to store, with which the service can act for this person after their ID token has expired. */
  async refreshToken(): Promise<string | undefined> {
    await this.#pat.get();
    return this.#identity && "refreshToken" in this.#identity ? this.#identity.refreshToken : undefined;
  }

  /** Registers a resource, and gives its id. Nobody has access to it until a policy says so. */
  async addResource(description: ResourceDescription): Promise<string> {
    return (await this.#ask<{ _id: string }>(RESOURCES, "", RESOURCE, { json: requireDescription(description) }))._id;
  }

  /** Gives the ids of the owner's resources. */
  async resources(): Promise<string[]> {
    return (await this.#ask<Page<string>>(RESOURCES, "", PAGE)).items;
  }

  /** Gives a resource's description. */
  async resource(id: string): Promise<ResourceDescription & { _id: string }> {
    return this.#ask(RESOURCES, segment(id), RESOURCE);
  }

  /** Replaces a resource's whole description. Tokens no longer give a scope that it leaves out. */
  async replaceResource(id: string, description: ResourceDescription): Promise<void> {
    await this.#ask(RESOURCES, segment(id), RESOURCE, { method: "PUT", json: requireDescription(description) });
  }

  /** Deletes a resource, with its policies. */
  async removeResource(id: string): Promise<void> {
    await this.#ask(RESOURCES, segment(id), "no content", { method: "DELETE" });
  }

  /** Gives a permission ticket, which a client redeems for an RPT. A guard does this by itself for a `permission`. */
  async ticket(permissions: Permission[]): Promise<string> {
    return (await this.#ask<{ ticket: string }>("permission_endpoint", "", TICKET, { json: permissions })).ticket;
  }

  /** Says who gets which scopes of a resource. A member that is `undefined` is refused, and is not left out. */
  async addPolicy(terms: PolicyTerms): Promise<Policy> {
    // JSON would drop an undefined condition, and leave a wider policy than was meant. The server refuses null.
    const json = JSON.parse(JSON.stringify(terms, (_, value) => value ?? null));
    return this.#ask(POLICIES, "", POLICY, { json });
  }

  /** Gives a page of the owner's policies, or of those for one resource. */
  async policies(options: PageOptions & { resource_id?: string } = {}): Promise<Page<Policy>> {
    return this.#ask(POLICIES, queryString(requireOptions(options, [...PAGE_OPTIONS, "resource_id"])), PAGE);
  }

  /** Deletes a policy, and ends the tokens that it gave. */
  async withdrawPolicy(id: string): Promise<void> {
    await this.#ask(POLICIES, segment(id), "no content", { method: "DELETE" });
  }

  /** Gives a page of the requests for access that wait for this owner. */
  async requests(options: PageOptions = {}): Promise<Page<AccessRequest>> {
    return this.#ask(REQUESTS, queryString(requireOptions(options, PAGE_OPTIONS)), PAGE);
  }

  /** Turns a request into a policy, and gives that policy. */
  async approve(requestId: string): Promise<Policy> {
    return this.#ask(REQUESTS, `${segment(requestId)}/approve`, POLICY, { method: "POST" });
  }

  /** Refuses a request. The same request is then refused for a week without asking the owner. */
  async deny(requestId: string): Promise<void> {
    await this.#ask(REQUESTS, `${segment(requestId)}/deny`, "no content", { method: "POST" });
  }

  /** Gives a page of the uses of tokens that cover this owner's resources, newest first. */
  async audit(options: PageOptions = {}): Promise<Page<AuditEntry>> {
    return this.#ask("owner_audit_endpoint", queryString(requireOptions(options, PAGE_OPTIONS)), PAGE);
  }

  /**
   * Gives a link to the owner's page at the authorization server. It works once, within five minutes, and lets whoever
   * opens it act as this owner for half an hour, so redirect only the signed-in owner to it. The page links back to
   * `returnUrl`, and greets the owner as `ownerName`.
   * @example
   * ```js
   * response.redirect(303, await owner.pageUrl({ returnUrl: "https://photos.example/albums", ownerName: email }));
   * ```
   */
  async pageUrl(options: { returnUrl?: string | URL; ownerName?: string } = {}): Promise<string> {
    const { returnUrl, ownerName } = requireOptions(options, ["returnUrl", "ownerName"]);
    const json = {
      owner_name: ownerName,
      return_url: returnUrl === undefined ? undefined : requireWebUrl(returnUrl, "returnUrl").href,
    };
    // The visit ends with its PAT. Without a refresh token there may be no way to get a newer one.
    const canRenew = !(this.#identity && "idToken" in this.#identity);
    this.#pat.discardIf(() => canRenew && this.#patEndsAt < Date.now() + 1000 * (PAGE_LINK_SECONDS + VISIT_SECONDS));
    return (await this.#ask<{ url: string }>("page_link_endpoint", "", { url: "string" }, { json })).url;
  }

  async #ask<Value>(
    endpoint: string,
    path: string,
    expected: ExpectedShape,
    request: JsonRequest = {},
  ): Promise<Value> {
    return requireSuccess(await this.#send(endpoint, request, path), expected).body as Value;
  }

  async #send(endpoint: string, request: JsonRequest, path: string): Promise<JsonResponse> {
    // A ticket that nobody gets does no harm.
    const isRepeatable = endpoint === "permission_endpoint" || (request.method ?? request.json) === undefined;
    for (let isRetry = false; ; isRetry = true) {
      const pat = await this.#pat.get();
      const answer = await this.#oauth.server.call(
        endpoint,
        { ...request, isRepeatable, headers: bearer(pat, "the PAT") },
        path,
      );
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
    const answer = await this.#oauth.post("token_endpoint", { ...grant, scope: PROTECTION_SCOPE });
    const lease = tokenLease(answer);
    const { refresh_token: refreshToken, expires_in } = answer.body;
    this.#patEndsAt = Date.now() + 1000 * Number(expires_in);
    if (typeof refreshToken === "string") this.#identity = { refreshToken };
    return lease;
  }
}
