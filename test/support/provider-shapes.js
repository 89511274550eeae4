// The default tokens of each provider that has a preset, as its documents or sources describe them.
const UUID = "0b8e6a52-7c1d-4e0a-9f3b-2d5c8a7e1f40";
const [API, APP] = ["api://photos", "web"];
const JWT = { typ: "JWT" };
const SIGNED_IN = { aud: APP, auth_time: 1, nonce: "n" };

const keycloak = { typ: "Bearer", azp: APP, scope: "read", aud: [API, "account"] };
const b2c = { aud: API, azp: APP, tfp: "B2C_1_signin", scp: "read", sub: UUID, oid: UUID };
const auth0 = { aud: API, client_id: APP, scope: "read" };
const zitadel = { aud: [API, APP], client_id: APP, jti: "V2_1-at_2", nbf: 1 };
const authentik = { aud: APP, acr: "goauthentik.io/providers/oauth2/default", auth_time: 1, groups: ["admin"] };
const fusionauth = { aud: APP, tid: UUID, authenticationType: "PASSWORD", scope: "read", auth_time: 1 };
const rfc9068 = { aud: API, client_id: APP, scope: ["read"] };

/**
 * `audience` is what the admin lists, with "issuer" for the provider's own URL, and `role` points to "admin". `person`,
 * `program` and `idToken` are claims, or missing if the provider has no such token. `hasOneKind`: the ID token is all.
 */
export const PROVIDER_SHAPES = {
  Keycloak: {
    preset: "keycloak",
    role: "/realm_access/roles",
    person: { ...keycloak, jti: `onrtac:${UUID}`, sid: "s", realm_access: { roles: ["admin", "user"] } },
    program: { ...keycloak, sub: UUID, jti: `trrtcc:${UUID}` },
    idToken: { ...SIGNED_IN, typ: "ID", azp: APP, sid: "s" },
    programsIdToken: { aud: APP, typ: "ID", azp: APP, sub: UUID, jti: UUID },
  },
  "Keycloak before 26.2, with few claims": {
    preset: "keycloak",
    person: { ...keycloak, jti: UUID, sid: "s" },
    program: { ...keycloak, sub: UUID, jti: UUID },
  },
  "Keycloak, lightweight, with a mapper for sub": {
    preset: "keycloak",
    audience: APP,
    person: { ...keycloak, aud: undefined, jti: `onltac:${UUID}`, sid: "s" },
    program: { ...keycloak, aud: undefined, sub: UUID, jti: `trltcc:${UUID}` },
    idToken: { ...SIGNED_IN, typ: "ID", azp: APP, sid: "s" },
  },
  "Entra ID": {
    preset: "entra",
    role: "/roles",
    person: { aud: API, ver: "2.0", azp: APP, azpacr: "0", scp: "read", roles: ["admin"], tid: UUID },
    program: { aud: API, ver: "2.0", azp: APP, azpacr: "1", roles: ["read"], sub: UUID, oid: UUID },
    idToken: { aud: APP, ver: "2.0", roles: ["admin"], tid: UUID, nonce: "n" },
  },
  "Azure AD B2C": {
    preset: "azure-ad-b2c",
    person: { ...b2c, ver: "1.0" },
    program: { ...b2c, ver: "2.0", azpacr: "1" },
    idToken: { ...SIGNED_IN, tfp: "B2C_1_signin", ver: "1.0" },
  },
  Okta: {
    preset: "okta",
    header: {},
    role: "/groups",
    person: { aud: API, jti: "AT.1", cid: APP, uid: "00u1", scp: ["read"], groups: ["admin"] },
    program: { aud: API, jti: "AT.2", cid: "job", sub: "job", scp: ["read"] },
    idToken: { ...SIGNED_IN, jti: "ID.1", at_hash: "h" },
  },
  Auth0: {
    preset: "auth0",
    header: { typ: "at+jwt" },
    role: "/permissions",
    person: { ...auth0, sub: "auth0|1f", sub_profile: "user", permissions: ["admin"] },
    program: { ...auth0, sub: "named-by-the-admin" },
    idToken: { ...SIGNED_IN, sub: "auth0|1f" },
  },
  Cognito: {
    preset: "cognito",
    header: {},
    audience: APP,
    role: "/cognito:groups",
    person: { aud: undefined, token_use: "access", client_id: APP, scope: "read", "cognito:groups": ["admin"] },
    program: { aud: undefined, token_use: "access", client_id: APP, scope: "read", sub: APP },
    idToken: { ...SIGNED_IN, token_use: "id" },
  },
  Google: {
    preset: "google",
    hasOneKind: true,
    audience: APP,
    program: { aud: APP, azp: "1122", sub: "1122", email: "job@project.iam.gserviceaccount.com" },
    idToken: { aud: APP, azp: APP, at_hash: "h", hd: "example.com" },
  },
  Firebase: {
    preset: "firebase",
    hasOneKind: true,
    audience: APP,
    role: "/role",
    idToken: { ...SIGNED_IN, role: "admin", firebase: { sign_in_provider: "password", tenant: "t" } },
    guest: { ...SIGNED_IN, firebase: { sign_in_provider: "anonymous" } },
  },
  Supabase: {
    preset: "supabase",
    audience: "authenticated",
    role: "/app_metadata/role",
    person: { aud: "authenticated", role: "authenticated", is_anonymous: false, app_metadata: { role: "admin" } },
    guest: { aud: "authenticated", role: "authenticated", is_anonymous: true },
    nameless: { aud: "authenticated", role: "service_role", sub: undefined },
    idToken: SIGNED_IN,
  },
  Clerk: {
    preset: "clerk",
    audience: "https://app.example",
    role: "/o/rol",
    person: { aud: undefined, azp: "https://app.example", sid: "sess_1", o: { id: "org_1", rol: "admin" } },
    program: { aud: ["https://app.example"], sub: "mch_cron" },
    idToken: SIGNED_IN,
  },
  "WorkOS AuthKit": {
    preset: "workos",
    header: {},
    audience: "issuer",
    role: "/role",
    person: { aud: undefined, sid: "session_1", org_id: "org_1", role: "admin" },
  },
  "WorkOS Connect": {
    preset: "workos",
    header: {},
    person: { aud: API, client_id: APP, sid: "s", scope: "read" },
    program: { aud: API, client_id: "job", sub: "job", scope: "read" },
    idToken: SIGNED_IN,
  },
  Zitadel: {
    preset: "zitadel",
    role: { at: "/urn:zitadel:iam:org:project:roles", keep: ["admin", "owner"] },
    person: { ...zitadel, "urn:zitadel:iam:org:project:roles": { admin: { 1: "a.example" }, user: {} } },
    program: { ...zitadel, aud: [API], client_id: "job", sub: "2988" },
    idToken: { ...SIGNED_IN, aud: [API, APP], azp: APP, client_id: APP, at_hash: "h" },
  },
  authentik: {
    preset: "authentik",
    audience: APP,
    role: "/groups",
    person: { ...authentik, azp: APP, uid: "r" },
    program: { ...authentik, azp: APP, uid: "r", preferred_username: "ak-photos-client_credentials" },
    idToken: authentik,
  },
  Authelia: {
    preset: "authelia",
    header: { typ: "at+jwt" },
    person: { aud: [API], client_id: APP, scp: ["read"] },
    program: { aud: [API], client_id: "job", scp: ["read"], sub: undefined },
    idToken: { ...SIGNED_IN, azp: APP, at_hash: "h" },
  },
  Dex: {
    preset: "dex",
    header: {},
    hasOneKind: true,
    audience: APP,
    role: "/groups",
    idToken: { aud: APP, at_hash: "h", groups: ["admin"] },
  },
  "Ory Hydra": {
    preset: "hydra",
    audience: APP,
    role: "/ext/roles",
    person: { aud: [], client_id: APP, scp: ["read"], ext: { roles: ["admin"] } },
    program: { aud: [], client_id: APP, scp: ["read"], sub: APP },
    idToken: { ...SIGNED_IN, aud: [APP], at_hash: "h" },
  },
  Duende: {
    preset: "duende",
    header: { typ: "at+jwt" },
    audience: APP,
    role: "/role",
    person: { ...rfc9068, aud: undefined, auth_time: 1, role: "admin" },
    program: { ...rfc9068, aud: undefined, sub: undefined },
    idToken: { ...SIGNED_IN, at_hash: "h" },
  },
  OpenIddict: {
    preset: "openiddict",
    header: { typ: "at+jwt" },
    person: rfc9068,
    program: { ...rfc9068, sub: APP },
    idToken: { ...SIGNED_IN, azp: APP, at_hash: "h" },
  },
  FusionAuth: {
    preset: "fusionauth",
    header: { ...JWT, gty: ["authorization_code"] },
    programsHeader: { ...JWT, gty: ["client_credentials"] },
    audience: APP,
    role: "/roles",
    person: { ...fusionauth, applicationId: APP, roles: ["admin"] },
    program: { aud: APP, sub: UUID, scope: "read" },
    idToken: { ...fusionauth, at_hash: "h", c_hash: "h" },
  },
  Logto: {
    preset: "logto",
    header: { typ: "at+jwt" },
    person: { ...rfc9068, scope: "read" },
    program: { ...rfc9068, scope: "read", sub: APP },
    idToken: { ...SIGNED_IN, at_hash: "h" },
  },
  "Cloudflare Access": {
    preset: "cloudflare-access",
    audience: "tag",
    person: { aud: ["tag"], type: "app", email: "bob@example.com" },
    program: { aud: ["tag"], type: "app", sub: "", common_name: "1a.access" },
  },
  Kubernetes: {
    preset: "kubernetes",
    header: {},
    program: { aud: [API], sub: "system:serviceaccount:shop:job", "kubernetes.io": { namespace: "shop" } },
  },
};
