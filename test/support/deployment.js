// A real authorization server on loopback, and the plain HTTP calls that tests make to it.
import { once } from "node:events";
import { createServer, request as httpRequest } from "node:http";
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { generateKey, Possessor } from "uma-macaroons";
import { serve } from "uma-macaroons/server/node";
import { openSqlite } from "uma-macaroons/server/sqlite";
import { eventually, Scratch } from "../../scripts/scratch.ts";

export { setTimeout as sleep } from "node:timers/promises";

export const ADMIN_TOKEN = generateKey();
export const MASTER_KEY = generateKey();
export const INACTIVE = { active: false };

export const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** Holds the store's only connection until the function that it gives is called. */
export const stall = ({ store }) => new Promise((held) => store.transaction(() => new Promise(held)));

export class Cleanup extends Scratch {
  /** Serves a node:http listener on a free port, and gives its origin. */
  async listen(listener) {
    const server = createServer(listener).listen(0, "127.0.0.1");
    await once(server, "listening");
    this.add(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${server.address().port}`;
  }

  /** The same for a function from Request to Response, which can be set once the origin is known. */
  async service(handler) {
    const service = { handler };
    const listener = getRequestListener((request) => service.handler(request), { overrideGlobalObjects: false });
    service.origin = await this.listen(listener);
    return service;
  }
}

export const basic = ({ client_id, client_secret }) => `Basic ${btoa(`${client_id}:${client_secret}`)}`;

/** The tests make tens of thousands of calls, and `fetch` would take more time for each than the server does. */
function exchange(url, { method, headers, body }) {
  return new Promise((resolve, reject) => {
    const request = httpRequest(url, { method, headers }, (response) => {
      let text = "";
      response.setEncoding("utf8").on("error", reject);
      response.on("data", (chunk) => (text += chunk));
      response.on("end", () => resolve({ status: response.statusCode, headers: new Headers(response.headers), text }));
    });
    if (body !== undefined) request.setHeader("content-length", Buffer.byteLength(body));
    request.on("error", reject).end(body);
  });
}

/** Calls to one node. `url` is where its endpoints begin. */
export class Api {
  constructor(url, { issuer = url, clock = Date.now } = {}) {
    Object.assign(this, { url, issuer, clock });
  }

  async call(path, { as, bearer, form, json, method = form || json !== undefined ? "POST" : "GET", headers } = {}) {
    const answer = await exchange(this.url + path, {
      method,
      headers: {
        ...(as && { authorization: basic(as) }),
        ...(bearer && { authorization: `Bearer ${bearer}` }),
        ...(form && { "content-type": "application/x-www-form-urlencoded;charset=UTF-8" }),
        ...(json !== undefined && { "content-type": "application/json" }),
        ...headers,
      },
      body: form ? String(new URLSearchParams(form)) : JSON.stringify(json),
    });
    const isJson = answer.headers.get("content-type") === "application/json";
    return { ...answer, body: isJson ? JSON.parse(answer.text) : undefined };
  }

  async expecting(status, path, options) {
    const answer = await this.call(path, options);
    if (answer.status !== status) throw new Error(`${path} answered ${answer.status}: ${answer.text}`);
    return answer.body;
  }

  admin(path, options) {
    return this.call(path, { bearer: ADMIN_TOKEN, ...options });
  }

  /** A party that can write blocks, with its credentials. */
  partyOf(registered) {
    const credentials = { ...registered, issuer: this.issuer };
    const party = new Possessor({ uri: credentials.possessor_uri, key: credentials.possessor_key, clock: this.clock });
    return Object.assign(party, credentials, { credentials });
  }

  async register(metadata = {}) {
    return this.partyOf(await this.expecting(201, "/register", { bearer: ADMIN_TOKEN, json: metadata }));
  }

  async grant(client, parameters = {}) {
    const form = [["grant_type", "client_credentials"], ...new URLSearchParams(parameters)];
    return (await this.expecting(200, "/token", { as: client, form })).access_token;
  }

  introspect(caller, token, parameters) {
    return this.expecting(200, "/introspect", { as: caller, form: { token, ...parameters } });
  }

  /** As a resource server does it: with its own finished block. */
  receive(recipient, token, parameters) {
    return this.introspect(recipient, recipient.extend(token).finish(), parameters);
  }

  /** "active", or the reason that the admin is given. */
  async verdict(token, more) {
    return (
      (await this.expecting(200, "/admin/verify", { bearer: ADMIN_TOKEN, json: { token, ...more } })).reason ?? "active"
    );
  }

  async metric(name) {
    const line = (await this.call("/metrics")).text.split("\n").find((it) => it.startsWith(`uma_macaroons_${name} `));
    return Number(line?.split(" ").at(-1) ?? 0);
  }
}

/**
 * A server in this process. `advance` makes its clock, and its parties' clocks, jump. `letPass` also moves the steady
 * time, as if the nodes had been running for so long. `time.error` is added to the server's clock alone.
 */
export async function startServer(cleanup, { time = { ahead: 0 }, path = "", ...options } = {}) {
  const logs = [];
  const clock = () => Date.now() + time.ahead;
  const store = options.store ?? (await openSqlite(join(cleanup.folder(), "test.db")));
  const defaults = { port: 0, masterKey: MASTER_KEY, adminToken: ADMIN_TOKEN, rateLimit: 10_000 };
  const server = await serve({
    ...defaults,
    clock: () => clock() + (time.error ?? 0),
    log: (entry) => logs.push(entry),
    ...options,
    store,
  });
  cleanup.add(server.close);
  return Object.assign(new Api(`http://127.0.0.1:${server.port}${path}`, { issuer: server.issuer, clock }), {
    logs,
    store,
    time,
    close: server.close,
    advance(seconds) {
      time.ahead += 1000 * seconds;
    },
    /** Until the background job has purged a row that has long expired. */
    async purged() {
      await store.db.insertInto("changes").values({ version: -2, holder: "marker", until: 0 }).execute();
      await eventually(
        async () =>
          !(await store.db.selectFrom("changes").select("holder").where("holder", "=", "marker").executeTakeFirst()),
      );
    },
    async letPass(seconds) {
      time.ahead += 1000 * seconds;
      await store.db.updateTable("uma_nodes").set({ steady: clock() }).execute();
    },
  });
}
