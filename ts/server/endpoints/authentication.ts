// Who is calling: a client with its secret, a resource owner with a PAT, or the admin.
import { bearerOf, EXPIRY_HEADER, PROTECTION_SCOPE } from "../../protocol/names.ts";
import type { Call, Endpoint, HttpRequest, Reply } from "../http/call.ts";
import { formDecode, type Parameters } from "../http/parameters.ts";
import type { AuthenticatedClient, StoredClient } from "../operations/clients/client.ts";
import { versionOf } from "../operations/clients/client-secrets.ts";
import type { GraceWatch } from "../operations/clients/grace.ts";
import type { ClientRegistry } from "../operations/clients/registry.ts";
import type { PatOwner, Pats } from "../operations/grants/pats.ts";
import { invalidRequest, Refusal } from "../support/refusal.ts";
import { hashOf } from "../support/secrets.ts";

export const BEARER_CHALLENGE = 'Bearer realm="uma-macaroons"';
const NEEDS_PAT = {
  "www-authenticate": `${BEARER_CHALLENGE}, error="insufficient_scope", scope="${PROTECTION_SCOPE}"`,
};

const MAX_KNOWN_PATS = 20_000;

/** The members of a form or of a JSON body. */
export type Posted = Pick<Parameters, "get">;

export const bearerIn = (request: HttpRequest): string | undefined => bearerOf(request.header("authorization"));

const lacksScope = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === "insufficient_scope";

/** Some clients form-encode the two parts and some do not. Our ids and secrets have no character where that differs. */
function basicCredentials(header: string): (string | undefined)[] {
  try {
    const decoded = atob(/^basic +(\S+)$/i.exec(header)?.[1] ?? "");
    const colon = decoded.indexOf(":");
    return colon < 0 ? [] : [formDecode(decoded.slice(0, colon)), formDecode(decoded.slice(colon + 1))];
  } catch {
    return [];
  }
}

export type Authentication = ReturnType<typeof createAuthentication>;

/**
 * Each way to authenticate also gives the request its place. The check itself needs one too, and that is the client's
 * where memory shows who it is: behind a balancer, the address would not tell a flood from the others.
 */
export function createAuthentication(
  registry: ClientRegistry,
  pats: Pats,
  grace: GraceWatch,
  { adminToken, clock }: { adminToken: string; clock: () => number },
) {
  const isAdmin = ({ request }: Call): boolean => hashOf(bearerIn(request) ?? "") === hashOf(adminToken);
  /** The service's URI for the hash of each PAT that has passed. It decides whose share is used, and no more. */
  const knownPats = new Map<string, string>();

  /** Takes HTTP Basic or the form, whatever the client registered, because some libraries use the other one. */
  async function withSecret(call: Call, form: Posted): Promise<AuthenticatedClient> {
    const header = call.request.header("authorization");
    const posted = [form.get("client_id"), form.get("client_secret")];
    if (header !== undefined && posted[1] !== undefined) throw invalidRequest("the client authenticates in two ways");
    const [id, secret = ""] = header === undefined ? posted : basicCredentials(header);
    const hash = hashOf(secret);
    const authenticated = (client: StoredClient): AuthenticatedClient | undefined => {
      const secretVersion = versionOf(client.secrets, "secret_hash", hash, clock());
      // With the spread first, V8 would give every one of these objects a shape of its own.
      return secretVersion === undefined ? undefined : { secretVersion, waitAside: call.seat.waitAside, ...client };
    };
    const cached = registry.cached(id);
    call.seat.take(cached && authenticated(cached)?.uri);
    const named = (posted[0] ?? id) === id ? await registry.byId(id) : undefined;
    const found = await registry.findIn(named, authenticated);
    if (!found) {
      // After a posted secret, a challenge would only hide the body from client libraries.
      const headers = posted[1] === undefined ? { "www-authenticate": 'Basic realm="uma-macaroons"' } : undefined;
      throw new Refusal("invalid_client", "the client id or secret is wrong", { headers, clientId: named?.id });
    }
    call.seat.take(found.uri);
    return found;
  }

  async function withPat({ seat }: Call, pat: string | undefined): Promise<PatOwner> {
    const hash = hashOf(pat ?? "");
    seat.take(knownPats.get(hash));
    const owner = await pats.ownerOf(pat).catch((error) => {
      if (error instanceof Refusal) knownPats.delete(hash);
      throw error;
    });
    if (knownPats.size >= MAX_KNOWN_PATS) knownPats.clear();
    knownPats.set(hash, owner.server.uri);
    seat.take(owner.server.uri);
    return owner;
  }

  return {
    isAdmin,

    async client(call: Call, form: Posted): Promise<AuthenticatedClient> {
      const client = await withSecret(call, form);
      await call.seat.takeTurn(client.uri);
      return client;
    },

    /** A resource server may introspect with its PAT. RFC 7662 answers any other bearer token with 401. */
    clientOrPat(call: Call, form: Posted): Promise<StoredClient> {
      const pat = form.get("client_secret") === undefined ? bearerIn(call.request) : undefined;
      if (pat === undefined) return withSecret(call, form);
      return withPat(call, pat).then(
        ({ server }) => server,
        (error) => Promise.reject(lacksScope(error) ? new Refusal("invalid_token", error.message) : error),
      );
    },

    /** Adds the header that tells a client when its credentials end. It comes last, since a key may end meanwhile. */
    async withExpiry(client: StoredClient | AuthenticatedClient, form: Posted, reply: Reply): Promise<Reply> {
      if (!("secretVersion" in client)) return reply;
      const keyId = /^[0-9a-f]{8}$/.exec(form.get("key_id") ?? "")?.[0];
      const seconds = await grace.secondsLeft(client, keyId === undefined ? undefined : Number.parseInt(keyId, 16) | 0);
      if (Number.isFinite(seconds)) reply.headers[EXPIRY_HEADER] = String(seconds);
      return reply;
    },

    forOwner:
      (endpoint: (call: Call, owner: PatOwner) => Promise<Reply>): Endpoint =>
      async (call) => {
        const owner = await withPat(call, bearerIn(call.request)).catch((error) => {
          throw lacksScope(error) ? new Refusal(error.code, error.message, { headers: NEEDS_PAT }) : error;
        });
        await call.seat.takeTurn(owner.server.uri);
        return endpoint(call, owner);
      },

    forAdmin:
      (endpoint: Endpoint): Endpoint =>
      async (call) => {
        if (!isAdmin(call)) throw new Refusal("invalid_token", "this needs the admin token");
        call.seat.take("admin");
        return endpoint(call);
      },
  };
}
