// All that the server knows of providers' tokens. Providers sign every kind of token with the same keys, so only
// marks tell the kinds apart.
import { ANY, type Mark, sameAs } from "./marks.ts";
import type { ClaimPatterns } from "./provider.ts";

const having = (...names: string[]): Mark[] => names.map((name) => ({ has: { [name]: ANY } }));
const otherThan = (name: string, expected: string): Mark => ({ has: { [name]: ANY }, lacks: { [name]: expected } });

/** Where a token names the application that it was issued to. */
export const CLIENT_CLAIMS = ["client_id", "azp", "cid", "appid"];

const B2C_FLOW = /^b2c_1/i;
const KUBERNETES: Mark[] = [{ has: { sub: /^system:serviceaccount:/ } }, ...having("kubernetes.io")];

/** These hold for every provider, since no honest token contradicts them. */
export const COMMON = {
  /** An ID token need have no mark of its own, so an access token must have one. */
  accessToken: [
    { inHeader: true, has: { typ: /^(application\/)?at\+jwt$/i } },
    ...having("scope", "scp", "typ", "token_use"),
  ],

  notAccessToken: [
    { inHeader: true, has: { typ: ANY }, lacks: { typ: /^(application\/)?(at\+)?jwt$/i } },
    // Keycloak and Cognito state the kind.
    otherThan("typ", "Bearer"),
    otherThan("token_use", "access"),
    // ID tokens have the first two, and logout tokens the last.
    ...having("at_hash", "c_hash", "events"),
  ],

  notIdToken: [
    { inHeader: true, has: { typ: ANY }, lacks: { typ: [/^(application\/)?jwt$/i, null] } },
    otherThan("typ", "ID"),
    otherThan("token_use", "id"),
    // Azure AD B2C, known by the name of its user flow, adds only azp to an access token for the client's own API.
    { has: { azp: ANY, tfp: ANY } },
    { has: { azp: ANY, acr: B2C_FLOW } },
    // Okta's, Auth0's and Entra's access tokens may have no scope.
    ...having("scope", "scp", "cid", "gty", "appid", "appidacr", "azpacr", "idtyp", "events"),
  ],

  /** An introspection endpoint calls refresh tokens active too. */
  notIntrospectedAccessToken: [
    { has: { token_type: ANY }, lacks: { token_type: /^(bearer|access_token)$/i } },
    { has: { token_use: ANY }, lacks: { token_use: /^access(_token)?$/ } },
    otherThan("typ", "Bearer"),
    { lacks: { token_type: ANY, aud: ANY } },
  ],

  /** Someone else acts for the person. The second is Keycloak's form. */
  impersonation: having("act", "impersonator"),

  /** A grant could not keep a binding to a key, or a limit to particular actions. The last is Keycloak's form. */
  limit: having("cnf", "authorization_details", "authorization"),

  /** A program got the token for itself, so its `sub` is no person's. */
  program: [
    // RFC 9068, Cognito and Okta write the client's id as the subject, Auth0 adds a suffix, and Duende writes none.
    { has: { sub: CLIENT_CLAIMS.flatMap((name) => [sameAs(name), sameAs(name, "@clients")]) } },
    { has: { sub: "", client_id: ANY }, lacks: { username: ANY, sid: ANY, auth_time: ANY } },
    // Auth0 and FusionAuth name the grant type.
    { has: { gty: /^client.credentials$/ } },
    { inHeader: true, has: { gty: "client_credentials" } },
    // Auth0's agents.
    { has: { sub_profile: /(^| )ai_agent( |$)/ } },
    { has: { sub: /^agt_/, iss: /\.auth0\.com\// } },
    // Okta lets an admin choose what sub holds, but gives only people a uid.
    { has: { cid: ANY, jti: /^AT\./ }, lacks: { uid: ANY } },
    // Entra may say so, and Azure AD B2C tells only of a program how it authenticated.
    otherThan("idtyp", "user"),
    { has: { azpacr: ANY, tfp: ANY } },
    { has: { azpacr: ANY, acr: B2C_FLOW } },
    { has: { azpacr: ANY, iss: /\.b2clogin\.com\// } },
    // Keycloak names a program's account after it, and writes the grant type into a token's id.
    { has: { preferred_username: /^service-account-/, typ: ANY } },
    { has: { jti: /^[a-z]{4}cc:/, typ: ANY } },
    ...having("clientHost", "clientAddress"),
    // Cloudflare Access.
    { has: { sub: "", common_name: ANY } },
    ...KUBERNETES,
  ],
} satisfies Record<string, Mark[]>;

/** Where a program's name stands. The first that is there counts, as in every list of places. */
export const PROGRAM_NAME_AT = ["/sub", "/client_id", "/common_name"];

/** What a provider does differently. Its marks count besides the common ones. */
export interface Preset {
  audienceAt?: string[];
  scopesAt?: string[];
  /** Where its keys are, under the issuer, if it has no discovery document. */
  keysPath?: string;
  accessToken?: Mark[];
  program?: Mark[];
  /** Claims of its ID tokens that elsewhere mark an access token. */
  idTokenClaims?: string[];
  mustNotHave?: ClaimPatterns;
}

export const PRESETS: Record<string, Preset> = {
  // Every person's id has a bar, and an admin can give an agent any other.
  auth0: { program: [{ has: { sub: /^agt_/ } }, { has: { client_id: ANY }, lacks: { sub: /\|/ } }] },
  authelia: {},
  authentik: {
    accessToken: [{ has: { azp: ANY, uid: ANY } }],
    program: [{ has: { preferred_username: /^ak-.+-client_credentials$/ } }],
  },
  "azure-ad-b2c": { accessToken: having("azp"), program: [...having("azpacr"), { has: { ver: "2.0" } }] },
  clerk: {
    audienceAt: ["/aud", "/azp", "/iss"],
    scopesAt: ["/scope", "/scp", "/scopes"],
    accessToken: [{ has: { sid: ANY }, lacks: { aud: ANY } }, ...having("fva"), { has: { sub: /^mch_/ } }],
    program: [{ has: { sub: /^mch_/ } }],
  },
  // It issues no ID tokens.
  "cloudflare-access": { keysPath: "/cdn-cgi/access/certs", accessToken: having("iss") },
  cognito: {},
  dex: {},
  duende: { audienceAt: ["/aud", "/client_id"] },
  entra: {
    scopesAt: ["/scp", "/roles"],
    accessToken: having("azp", "appid"),
    program: [
      { has: { azp: ANY }, lacks: { scp: ANY } },
      { has: { appid: ANY }, lacks: { scp: ANY } },
    ],
  },
  firebase: { mustNotHave: { "/firebase/sign_in_provider": "anonymous" } },
  fusionauth: {
    accessToken: having("applicationId", "permissions"),
    // Only a person has signed in somehow.
    program: [{ has: { permissions: ANY }, lacks: { authenticationType: ANY } }],
    idTokenClaims: ["scope", "gty"],
  },
  google: { program: [{ has: { email: /\.gserviceaccount\.com$/ } }] },
  hydra: { audienceAt: ["/aud", "/client_id"] },
  keycloak: {
    audienceAt: ["/aud", "/azp"],
    // A service account's token with few claims shows only that nobody signed in.
    program: [{ lacks: { sid: ANY, session_state: ANY, auth_time: ANY, preferred_username: ANY } }],
  },
  kubernetes: { accessToken: KUBERNETES },
  logto: {},
  okta: {},
  openiddict: {},
  supabase: { keysPath: "/.well-known/jwks.json", accessToken: having("role"), mustNotHave: { "/is_anonymous": true } },
  // AuthKit's tokens have no audience, and Connect's have a scope.
  workos: { audienceAt: ["/aud", "/iss"], accessToken: [{ lacks: { aud: ANY } }] },
  zitadel: {
    accessToken: [{ lacks: { azp: ANY, auth_time: ANY } }],
    // A person's token has its application among its audiences, and a machine user's only if it asks for that.
    program: [{ has: { client_id: ANY }, lacks: { aud: sameAs("client_id") } }],
  },
};
