// Who is calling: a client with its secret, a resource owner with a PAT, or the admin.
import { bearerOf, PROTECTION_SCOPE } from "../../protocol/names.ts";
import type { Call, Endpoint, HttpRequest, Reply } from "../http/call.ts";
import { formDecode, type Parameters } from "../http/parameters.ts";
import type { AuthenticatedClient, StoredClient } from "../operations/clients/client.ts";
import type { ClientRegistry } from "../operations/clients/registry.ts";
import type { PatOwner, Pats } from "../operations/grants/pats.ts";
import { invalidRequest, Refusal } from "../support/refusal.ts";
import { hashOf } from "../support/secrets.ts";

export const BEARER_CHALLENGE = 'Bearer realm="uma-macaroons"';
const NEEDS_PAT = {
  "www-authenticate": `${BEARER_CHALLENGE}, error="insufficient_scope", scope="${PROTECTION_SCOPE}"`,
};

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

export function createAuthentication(registry: ClientRegistry, pats: Pats, adminToken: string) {
  const isAdmin = ({ request }: Call): boolean => hashOf(bearerIn(request) ?? "") === hashOf(adminToken);

  /** Takes HTTP Basic or the form, whatever the client registered, because some libraries use the other one. */
  async function client({ request }: Call, form: Posted): Promise<AuthenticatedClient> {
    const header = request.header("authorization");
    const posted = [form.get("client_id"), form.get("client_secret")];
    if (header !== undefined && posted[1] !== undefined) throw invalidRequest("the client authenticates in two ways");
    const [id, secret] = header === undefined ? posted : basicCredentials(header);
    const found = secret !== undefined && (posted[0] ?? id) === id && (await registry.withSecret(id, secret));
    if (found) return found;
    // After a posted secret, a challenge would only hide the body from client libraries.
    const headers = posted[1] === undefined ? { "www-authenticate": 'Basic realm="uma-macaroons"' } : undefined;
    throw new Refusal("invalid_client", "the client id or secret is wrong", { headers });
  }

  return {
    isAdmin,
    client,

    /** A resource server may introspect with its PAT. RFC 7662 answers any other bearer token with 401. */
    clientOrPat(call: Call, form: Posted): Promise<StoredClient> {
      const pat = form.get("client_secret") === undefined ? bearerIn(call.request) : undefined;
      if (pat === undefined) return client(call, form);
      return pats.ownerOf(pat).then(
        ({ server }) => server,
        (error) => Promise.reject(lacksScope(error) ? new Refusal("invalid_token", error.message) : error),
      );
    },

    forOwner:
      (endpoint: (call: Call, owner: PatOwner) => Promise<Reply>): Endpoint =>
      async (call) => {
        const owner = await pats.ownerOf(bearerIn(call.request)).catch((error) => {
          throw lacksScope(error) ? new Refusal(error.code, error.message, { headers: NEEDS_PAT }) : error;
        });
        return endpoint(call, owner);
      },

    forAdmin:
      (endpoint: Endpoint): Endpoint =>
      (call) =>
        isAdmin(call) ? endpoint(call) : Promise.reject(new Refusal("invalid_token", "this needs the admin token")),
  };
}
