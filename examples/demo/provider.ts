// A real OpenID provider for the demo and the tests. It signs in whoever it is told to, so it is for nothing else.
import type { RequestListener } from "node:http";
import { exportJWK, generateKeyPair } from "jose";
import type { Configuration, default as Provider } from "oidc-provider";

export interface OpenIdProvider {
  issuer: string;
  listener: RequestListener;
  privateKey: CryptoKey;
  /** Runs the code flow for one of the provider's clients, and gives the ID token. */
  signIn(clientId: string, login: string): Promise<string>;
  /** The same, for an access token. */
  accessToken(clientId: string, login: string, api: Api): Promise<string>;
  /** Plays the person's browser from a client's authorization URL, and gives the code. */
  authorize(url: URL, login: string): Promise<string>;
  revoke(opaqueToken: string): Promise<void>;
  /** How to check its opaque tokens. */
  introspection: { endpoint: string; client_id: string; client_secret: string };
}

interface Api {
  /** An absolute URI. */
  audience: string;
  scope: string;
  /** Default: "jwt". */
  format?: "jwt" | "opaque";
}

/** Logins and their claims. */
export type Accounts = Record<string, Record<string, unknown>>;

/** It warns of its memory store and of Node 20, and neither matters here. */
async function createQuietly(issuer: string, configuration: Configuration): Promise<Provider> {
  const { warn } = console;
  console.warn = () => {};
  try {
    return new (await import("oidc-provider")).default(issuer, configuration);
  } finally {
    console.warn = warn;
  }
}

/** `scopes`: those with which a client may register itself. */
export async function openIdProvider(
  issuer: string,
  clientIds: string[],
  accounts: Accounts,
  scopes: string[] = [],
): Promise<OpenIdProvider> {
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const client_secret = crypto.randomUUID();
  const redirect_uri = `${issuer}/callback`;
  const formats = new Map<string, Api["format"]>();
  const provider = await createQuietly(issuer, {
    clients: clientIds.map((client_id) => ({
      client_id,
      client_secret,
      redirect_uris: [redirect_uri],
      token_endpoint_auth_method: "client_secret_post",
    })),
    jwks: { keys: [{ ...(await exportJWK(privateKey)), kid: "1" }] },
    cookies: { keys: [crypto.randomUUID()] },
    claims: { openid: ["sub", "email", "email_verified", "groups"] },
    conformIdTokenClaims: false,
    features: {
      devInteractions: { enabled: false },
      introspection: { enabled: true, allowedPolicy: () => true },
      registration: { enabled: true },
      resourceIndicators: {
        // It gives whatever scope is asked for.
        getResourceServerInfo({ oidc }, audience) {
          const scope = String(oidc.entities.AuthorizationCode?.scope ?? oidc.params?.scope ?? "");
          return { audience, scope, accessTokenFormat: formats.get(audience) ?? "jwt" };
        },
      },
    },
    scopes: ["openid", "offline_access", ...scopes],
    extraTokenClaims: (_, token) => ({ groups: accounts["accountId" in token ? token.accountId : ""]?.groups }),
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ ...accounts[sub], sub }) }),
  });
  const serve = provider.callback();

  const listener: RequestListener = async (request, response) => {
    if (!request.url?.startsWith("/interaction/")) return serve(request, response);
    const { params } = await provider.interactionDetails(request, response);
    const accountId = String(params.login_hint);
    const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
    if (params.resource) grant.addResourceScope(String(params.resource), String(params.scope));
    grant.addOIDCScope(String(params.scope));
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  };

  async function authorize(start: URL, login: string): Promise<string> {
    let url = new URL(`${start}&${new URLSearchParams({ login_hint: login })}`);
    for (let cookie = ""; !url.href.startsWith(start.searchParams.get("redirect_uri") ?? ""); ) {
      const { headers, status } = await fetch(url, { redirect: "manual", headers: { cookie } });
      if (status !== 303) throw new Error(`the provider answered ${status} to a sign-in`);
      cookie += headers
        .getSetCookie()
        .map((line) => `${line.split(";")[0]}; `)
        .join("");
      url = new URL(headers.get("location") ?? "", url);
    }
    return url.searchParams.get("code") ?? Promise.reject(new Error(`the provider refused a sign-in: ${url.search}`));
  }

  async function codeFlow(client_id: string, login: string, wanted: object): Promise<Record<string, string>> {
    const query = new URLSearchParams({ client_id, redirect_uri, response_type: "code", ...wanted });
    const code = await authorize(new URL(`${issuer}/auth?${query}`), login);
    const body = new URLSearchParams({
      grant_type: "authorization_code",
      code,
      redirect_uri,
      client_id,
      client_secret,
    });
    return (await fetch(`${issuer}/token`, { method: "POST", body })).json();
  }

  return {
    issuer,
    listener,
    privateKey,
    authorize,
    revoke: async (token) => (await provider.AccessToken.find(token))?.destroy(),
    introspection: { endpoint: `${issuer}/token/introspection`, client_id: clientIds[0], client_secret },
    signIn: async (clientId, login) => (await codeFlow(clientId, login, { scope: "openid" })).id_token,
    async accessToken(clientId, login, { audience, scope, format }) {
      formats.set(audience, format);
      return (await codeFlow(clientId, login, { resource: audience, scope })).access_token;
    },
  };
}
