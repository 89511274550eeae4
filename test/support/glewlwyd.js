// Debian's Glewlwyd, a real OpenID provider, on a free loopback port with a database of its own.
import { execFileSync, spawn } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, freePort } from "../../scripts/scratch.ts";
import { basic } from "./deployment.js";

const PROGRAM = "/usr/bin/glewlwyd";
const SCHEMA = "/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3";
const CALLBACK = "https://app.example/callback";
const ALICE = { username: "alice", password: "alice's password" };
/** The schema creates this account. */
const ADMIN = { username: "admin", password: "password" };

const credentialsOf = (client_id) => ({ client_id, client_secret: `${client_id}-secret` });

async function launch(cleanup) {
  if (!existsSync(PROGRAM)) throw new Error(`${PROGRAM} is not installed; this needs Debian's package glewlwyd`);
  const [cwd, port] = [cleanup.folder(), await freePort()];
  const origin = `http://127.0.0.1:${port}`;
  execFileSync("sqlite3", ["-cmd", "pragma synchronous = off", "glewlwyd.db"], { cwd, input: readFileSync(SCHEMA) });
  writeFileSync(
    join(cwd, "glewlwyd.conf"),
    `bind_address = "127.0.0.1"
port = ${port}
external_url = "${origin}"
api_prefix = "api"
login_url = "login.html"
cookie_secure = 0
log_mode = "console"
log_level = "ERROR"
user_module_path = "/usr/lib/glewlwyd/user"
client_module_path = "/usr/lib/glewlwyd/client"
user_auth_scheme_module_path = "/usr/lib/glewlwyd/scheme"
plugin_module_path = "/usr/lib/glewlwyd/plugin"
database = { type = "sqlite3"; path = "glewlwyd.db" }
`,
  );
  const child = spawn(PROGRAM, ["--config-file=glewlwyd.conf"], { cwd, stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(child, "close");
  cleanup.add(() => child.kill("SIGKILL") && exited);
  await eventually(async () => (await fetch(`${origin}/config`)).ok);
  return `${origin}/api`;
}

async function call(url, options) {
  const response = await fetch(url, { redirect: "manual", ...options });
  if (response.status >= 400) throw new Error(`${url} answered ${response.status}: ${await response.text()}`);
  return response;
}

/** Gives a function that calls the API as that person. */
async function signIn(api, person) {
  const send = (method, path, json, cookie = "") =>
    call(api + path, { method, headers: { cookie, "content-type": "application/json" }, body: JSON.stringify(json) });
  const [cookie] = (await send("POST", "/auth/", person)).headers.get("set-cookie").split(";");
  return (method, path, json) => send(method, path, json, cookie);
}

/** Alice has two roles and uses the client "web". The client "job" is a program. Both may ask for `resource`. */
async function configure(api, resource) {
  const admin = await signIn(api, ADMIN);
  // A person can have only the properties that the back end lists.
  const users = await (await admin("GET", "/mod/user/database")).json();
  users.parameters["data-format"].roles = { multiple: true, read: true, write: true };
  await admin("PUT", "/mod/user/database", users);
  await admin("PUT", "/mod/user/database/reset");
  await admin("POST", "/scope/", { name: "read", password_required: true });
  await admin("POST", "/user/", { ...ALICE, scope: ["openid", "read"], roles: ["admin", "staff"] });
  for (const [name, grant] of Object.entries({ web: "code", job: "client_credentials" }))
    await admin("POST", "/client/", {
      ...credentialsOf(name),
      confidential: true,
      token_endpoint_auth_method: ["client_secret_basic"],
      authorization_type: [grant],
      redirect_uri: [CALLBACK],
      scope: ["read"],
    });
  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });
  const parameters = {
    iss: `${api}/oidc`,
    "jwks-private": JSON.stringify({ keys: [{ ...key, kid: "1", alg: "RS256" }] }),
    "auth-type-code-enabled": true,
    "auth-type-client-enabled": true,
    "allow-non-oidc": true,
    "resource-allowed": true,
    "resource-scope": { read: [resource] },
    "additional-parameters": [{ "user-parameter": "roles", "token-parameter": "roles" }],
  };
  await admin("POST", "/mod/plugin/", { module: "oidc", name: "oidc", parameters });
}

/** Its functions give the token endpoint's answer. `more` adds to the requests, and may name `resource`. */
export async function startGlewlwyd(cleanup, resource) {
  const api = await launch(cleanup);
  await configure(api, resource);
  const issuer = `${api}/oidc`;
  async function tokens(client, form) {
    const headers = { authorization: basic(credentialsOf(client)) };
    return (await call(`${issuer}/token`, { method: "POST", headers, body: new URLSearchParams(form) })).json();
  }
  return {
    issuer,
    programsTokens: (more) => tokens("job", { grant_type: "client_credentials", scope: "read", ...more }),
    async personsTokens(more) {
      const alice = await signIn(api, ALICE);
      const [scope, common] = ["openid read", { client_id: "web", redirect_uri: CALLBACK, ...more }];
      await alice("PUT", "/auth/grant/web", { scope });
      // The login page adds g_continue once the person has signed in and agreed.
      const query = new URLSearchParams({ ...common, scope, response_type: "code", nonce: "n", g_continue: "" });
      const { headers } = await alice("GET", `/oidc/auth?${query}`);
      const code = new URL(headers.get("location")).searchParams.get("code");
      return tokens("web", { ...common, grant_type: "authorization_code", code });
    },
  };
}
