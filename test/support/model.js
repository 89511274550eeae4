// A small model of who may do what. Each step acts on a real server, checks its answer against the model, and updates
// the model. A step's arguments are small numbers, which pick among the clients, resources and tokens that exist.
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect } from "vitest";
import { AUDIENCE, EXCHANGE } from "./access-tokens.js";
import { deploy } from "./stores.js";
import { outcomeOf, ownerAt, redeem, UMA_GRANT } from "./uma.js";

const CREDENTIALS = "client_credentials";
const GRANT_TYPES = [[CREDENTIALS, UMA_GRANT], [UMA_GRANT], [CREDENTIALS], undefined];
const SCOPES = ["read", "read print", "print"];
// Time passes in steps of 1,000 s, so nothing ends within the few real seconds that a run takes.
const LIFETIME = 3500;
const GRACES = [0, 1500];
const TOKENS_WATCHED = 5;
const JOBS_WATCHED = 3;

const PROVIDER = "https://login.example";
const EDGES = ["https://first-edge.example", "https://second-edge.example"];
const [SIGNING, SUCCESSOR] = await Promise.all([1, 2].map(() => generateKeyPair("ES256")));
/** Whether the provider is listed, which edge has its audience, and which key it publishes. */
const PROVIDER_SETTINGS = [
  { edge: 0, key: SIGNING },
  { edge: 1, key: SIGNING },
  { key: SIGNING },
  { edge: 0, key: SUCCESSOR },
  { isRemoved: true },
  { edge: 0, key: SIGNING },
];
const PASTED = [(text) => text, (text) => ` ${text}`, (text) => text.replace(/.{64}/g, "$&\n")];

const pick = (items, number) => items[number % items.length];
const FOR_EVER = Number.POSITIVE_INFINITY;

export class World {
  now = 0;
  clients = [];
  resources = [];
  policies = [];
  /** Newest first. */
  tokens = [];
  handOvers = [];
  jobs = [];
  issuerKeys = [{ until: FOR_EVER }];
  /** People's access tokens, newest first. */
  sessions = [];
  provider = PROVIDER_SETTINGS[0];

  /** Two services with a resource each, which the first of two clients may use, and a person with a grant and an RPT. */
  static async start(cleanup) {
    const world = new World();
    world.keysSite = await cleanup.service(async () =>
      Response.json({ keys: [await exportJWK(world.provider.key.publicKey)] }),
    );
    world.server = await deploy(cleanup, { tokenLifetime: LIFETIME, purgeInterval: 1, providers: world.providers() });
    world.edges = [];
    for (const possessor_uri of EDGES) {
      const party = await world.server.register({ possessor_uri, scope: "read" });
      world.edges.push({
        party,
        grantTypes: GRANT_TYPES[0],
        keys: [{ party, until: FOR_EVER }],
        secrets: [{ party, until: FOR_EVER }],
      });
    }
    world.services = [];
    for (const _ of [1, 2])
      world.services.push(await world.server.register({ scope: "uma_protection", max_deferral: 30 * 86_400 }));
    for (const kind of [0, 1]) await STEPS.register(world, kind, 1 - kind);
    for (const index of [0, 1]) await STEPS.share(world, index, 0);
    await STEPS.signIn(world, 0);
    await STEPS.exchange(world, 0, 0);
    await STEPS.redeemInSession(world, 0, 0);
    for (const which of [0, 1]) await STEPS.defer(world, which, 0);
    return world;
  }

  providers() {
    const { isRemoved, edge } = this.provider;
    const access_tokens = edge === undefined ? {} : { [AUDIENCE]: EDGES[edge] };
    return isRemoved ? [] : [{ issuer: PROVIDER, jwks_uri: this.keysSite.origin, access_tokens }];
  }

  isLive = ({ until }) => this.now < until;

  wasEnded = ({ client, policies = [], isRevoked, session }) =>
    isRevoked || session?.isEnded || client.isDeleted || policies.some(({ isWithdrawn }) => isWithdrawn);

  isActive = (token) =>
    !this.wasEnded(token) && !token.isUpgraded && this.isLive(token) && this.isLive(token.issuerKey);

  /** A job outlives its token's expiry, an upgrade, and keys that were replaced with a grace. */
  canResume = ({ token, keys, isFinished, until }) =>
    !(isFinished || this.wasEnded(token) || token.lineage?.isRevoked || keys.some(({ isEnded }) => isEnded)) &&
    this.isLive({ until });

  policyFor(client, resource) {
    const isStanding = (policy) => !policy.isWithdrawn && !policy.resource.isDeleted;
    return this.policies.find(
      (policy) => policy.client === client && policy.resource === resource && isStanding(policy),
    );
  }

  /** The refusal that the client must get for a grant type, if any. */
  refusalOf(client, type) {
    if (client.isDeleted) return "401 invalid_client";
    return client.grantTypes.includes(type) ? undefined : "400 unauthorized_client";
  }

  issued(client, text, authority) {
    this.tokens.unshift({ client, text, until: this.now + LIFETIME, issuerKey: this.issuerKeys.at(-1), ...authority });
    this.tokens.splice(TOKENS_WATCHED);
  }

  /** Ends everything in `list` within the grace, and adds its successor. */
  replace(list, grace, successor) {
    for (const old of list) {
      old.until = Math.min(old.until, this.now + grace);
      old.isEnded ||= grace === 0;
    }
    list.push({ ...successor, until: FOR_EVER });
  }

  manage({ party }, path, options) {
    return this.server.call(`/register/${party.client_id}${path}`, {
      bearer: party.registration_access_token,
      ...options,
    });
  }

  /** A new hand-over of the token to a service that it was issued for. */
  handOver({ client, text, resources }, signer = client.party) {
    const service = resources?.at(-1).service ?? this.services[0];
    return { service, text: signer.extend(text).to(service.uri) };
  }

  /** Every token gives exactly what the model says, and no hand-over works twice. */
  async check() {
    const verify = async (token) => (await this.server.admin("/admin/verify", { json: { token } })).body;
    const checks = this.tokens.map(async (token) => {
      const { service, text } = this.handOver(token);
      const { active, scope, permissions } = await verify(text);
      expect(active, "whether a token is active").toBe(this.isActive(token));
      if (!active) return;
      const own = token.resources?.filter((resource) => resource.service === service && !resource.isDeleted);
      expect([scope, permissions?.map(({ resource_id }) => resource_id)]).toEqual([
        token.scope,
        own?.map(({ id }) => id),
      ]);
    });
    const replays = this.handOvers.slice(-2).map(async (text) => expect((await verify(text)).active).toBe(false));
    const jobs = this.jobs.map(async (job) => {
      const answer = await this.server.call("/jobs/resume", { as: job.service, form: { job: job.text } });
      expect(outcomeOf(answer), "whether a job resumes").toBe(this.canResume(job) ? "200 ok" : "400 invalid_grant");
      if (answer.status === 200) expect(answer.body.scope).toBe(job.token.scope);
    });
    await Promise.all([...checks, ...replays, ...jobs]);
  }
}

/** With a `session`, the RPT is to end with that. */
async function obtainRpt(world, client, resource, old, session) {
  if (resource.isDeleted) return;
  const ticket = await (await ownerAt(world.server, resource.service)).ticket(resource.id);
  const answer = await redeem(world.server, client.party, ticket, {
    rpt: old?.text ?? "",
    subject_token: session?.text ?? "",
  });
  const unshared = world.policyFor(client, resource) ? undefined : "403 request_denied";
  const refusal = session && (session.isEnded || !world.isLive(session)) ? "400 invalid_request" : unshared;
  expect(outcomeOf(answer)).toBe(world.refusalOf(client, UMA_GRANT) ?? refusal ?? "200 ok");
  if (answer.status !== 200) return;
  const merges = old?.resources !== undefined && old.client === client && world.isActive(old);
  expect(answer.body.upgraded ?? false, "whether an RPT is upgraded").toBe(merges);
  const resources = [...new Set([...(merges ? old.resources : []), resource])].filter(({ isDeleted }) => !isDeleted);
  if (merges) old.isUpgraded = true;
  const policies = resources.map((covered) => world.policyFor(client, covered));
  const tied = session ?? (merges ? old.session : undefined);
  const until = Math.min(world.now + LIFETIME, (session ?? (tied && old))?.until ?? FOR_EVER);
  world.issued(client, answer.body.access_token, {
    resources,
    policies,
    session: tied,
    until,
    lineage: merges ? old.lineage : {},
  });
}

export const STEPS = {
  async register(world, types, scopes) {
    const [grant_types, scope] = [pick(GRANT_TYPES, types), pick(SCOPES, scopes)];
    const party = await world.server.register({ grant_types, scope });
    const allowed = { grantTypes: grant_types ?? GRANT_TYPES[0], scope };
    const [keys, secrets] = [[{ party, until: FOR_EVER }], [{ party, until: FOR_EVER }]];
    world.clients.push({ party, ...allowed, allowed, keys, secrets });
  },

  /** The client asks for more or less than the admin gave it. */
  async reregister(world, who, what) {
    const [client, grant_types, scope] = [pick(world.clients, who), pick(GRANT_TYPES, what), pick(SCOPES, what)];
    const json = { client_id: client.party.client_id, grant_types, scope };
    const { status, body } = await world.manage(client, "", { method: "PUT", json });
    expect(status).toBe(client.isDeleted ? 401 : 200);
    if (client.isDeleted) return;
    const asked = client.allowed.grantTypes.filter((type) => grant_types?.includes(type));
    client.grantTypes = asked.length > 0 ? asked : client.allowed.grantTypes;
    client.scope =
      scope
        .split(" ")
        .filter((name) => client.allowed.scope.includes(name))
        .join(" ") || undefined;
    const given = body.grant_types.filter((type) => GRANT_TYPES[0].includes(type));
    expect(given, "a client's grant types").toEqual(client.grantTypes);
  },

  async grant(world, who) {
    const client = pick(world.clients, who);
    const answer = await world.server.call("/token", { as: client.party, form: { grant_type: CREDENTIALS } });
    expect(outcomeOf(answer)).toBe(world.refusalOf(client, CREDENTIALS) ?? "200 ok");
    if (answer.status === 200) world.issued(client, answer.body.access_token, { scope: client.scope });
  },

  /** Registers the resource first, if its place is empty. */
  async share(world, what, who) {
    const [place, client] = [Math.min(what % 3, world.resources.length), pick(world.clients, who)];
    const service = pick(world.services, place);
    const owner = await ownerAt(world.server, service);
    if (!world.resources[place] || world.resources[place].isDeleted) {
      world.resources[place] = { service, id: await owner.resource() };
    }
    const resource = world.resources[place];
    if (world.policyFor(client, resource)) return;
    const id = await owner.allow(resource.id, { clients: [client.party.client_id] });
    world.policies.unshift({ id, client, resource });
  },

  redeem: (world, what, who) => obtainRpt(world, pick(world.clients, who), pick(world.resources, what)),

  redeemInSession: (world, what, which) =>
    obtainRpt(world, world.clients[0], pick(world.resources, what), undefined, pick(world.sessions, which)),

  /** A person gets an access token that ends before its grant would, soon after, or in a year. */
  async signIn(world, life) {
    const seconds = pick([366 * 86_400, 2500, 4500], life);
    const text = await new SignJWT({
      iss: PROVIDER,
      sub: "bob",
      aud: AUDIENCE,
      scope: "read print",
      jti: crypto.randomUUID(),
    })
      .setProtectedHeader({ alg: "ES256" })
      .setExpirationTime(Math.floor(world.server.clock() / 1000) + seconds)
      .sign(SIGNING.privateKey);
    world.sessions.unshift({ text, until: world.now + seconds, exchangers: new Set() });
    world.sessions.splice(2);
  },

  /** Mostly by the edge that has the audience. */
  async exchange(world, which, who) {
    const { edge = 0, key } = world.provider;
    const [session, client] = [pick(world.sessions, which), world.edges[who < 5 ? edge : 1 - edge]];
    const answer = await world.server.call("/token", {
      as: client.party,
      form: { ...EXCHANGE, subject_token: session.text },
    });
    const isTaken =
      client === world.edges[world.provider.edge] && key === SIGNING && world.isLive(session) && !session.isEnded;
    expect(outcomeOf(answer), "the answer to an exchange").toBe(isTaken ? "200 ok" : "400 invalid_request");
    if (!isTaken) return;
    session.exchangers.add(client);
    const until = Math.min(session.until, world.now + LIFETIME);
    world.issued(client, answer.body.access_token, { scope: "read", session, until, isExchanged: true });
  },

  /** By an edge or the admin. Whoever has exchanged the token, or may do so now, must be able to end it. */
  async signOut(world, which, who) {
    const [session, client] = [pick(world.sessions, which), world.edges[who % 3]];
    const token = pick(PASTED, which)(session.text);
    const { status } = await (client
      ? world.server.call("/revoke", { as: client.party, form: { token } })
      : world.server.admin("/admin/revoke", { json: { token } }));
    const hasRight = !client || client === world.edges[world.provider.edge];
    if (hasRight || (session.exchangers.has(client) && world.isLive(session))) expect(status).toBe(200);
    else if (world.provider.edge !== undefined && !session.isEnded && !session.exchangers.has(client))
      expect(status).toBe(400);
    session.isEnded ||= status === 200;
  },

  async changeProvider(world, setting) {
    world.provider = pick(PROVIDER_SETTINGS, setting);
    await STEPS.restart(world);
  },

  /** Mostly with the client's own token, and sometimes with another's. */
  async upgrade(world, what, which) {
    const old = pick(world.tokens, which);
    if (old) await obtainRpt(world, which < 5 ? old.client : world.clients.at(-1), pick(world.resources, what), old);
  },

  async use(world, which) {
    const token = pick(world.tokens, which);
    if (!token) return;
    const { service, text } = world.handOver(token);
    expect((await world.server.receive(service, text)).active).toBe(world.isActive(token));
    world.handOvers.push(text);
  },

  /** A service defers a hand-over to itself, for longer than its token lasts or for less. */
  async defer(world, which, life) {
    const [token, lifetime] = [pick(world.tokens, which), pick([20 * 86_400, 1500, 7500], life)];
    if (!token) return;
    const { service, text } = world.handOver(token);
    const form = { token: service.extend(text).finish(), to: service.uri, lifetime };
    const { status, body } = await world.server.call("/jobs", { as: service, form });
    expect(status, "the answer to a deferral").toBe(world.isActive(token) ? 200 : 400);
    if (status !== 200) return;
    const keys = [token.issuerKey, token.client.keys.at(-1)];
    world.jobs.unshift({ text: body.job, service, token, keys, until: world.now + lifetime });
    world.jobs.splice(JOBS_WATCHED);
  },

  async finish(world, which) {
    const job = pick(world.jobs, which);
    await world.server.expecting(200, "/jobs/finish", { as: job.service, form: { job: job.text } });
    job.isFinished = true;
  },

  async withdraw(world, which) {
    const policy = pick(world.policies, which);
    const owner = await ownerAt(world.server, policy.resource.service);
    const isStanding = !policy.isWithdrawn && !policy.resource.isDeleted;
    expect((await owner.call(`/policies/${policy.id}`, { method: "DELETE" })).status).toBe(isStanding ? 204 : 404);
    policy.isWithdrawn ||= isStanding;
  },

  async deleteResource(world, what) {
    const resource = pick(world.resources, what);
    const owner = await ownerAt(world.server, resource.service);
    const { status } = await owner.call(`/resources/${resource.id}`, { method: "DELETE" });
    expect(status).toBe(resource.isDeleted ? 404 : 204);
    resource.isDeleted = true;
  },

  async deleteClient(world, who) {
    const client = pick(world.clients, who);
    expect((await world.manage(client, "", { method: "DELETE" })).status).toBe(client.isDeleted ? 401 : 204);
    client.isDeleted = true;
  },

  rotateKey: (world, who, grace) => rotate(world, pick(world.clients, who), "key", pick(GRACES, grace)),
  rotateSecret: (world, who, grace) => rotate(world, pick(world.clients, who), "secret", pick(GRACES, grace)),

  async rotateIssuer(world, number) {
    const grace = pick(GRACES, number);
    const isFull = grace > 0 && world.issuerKeys.filter(world.isLive).length === 8;
    expect((await world.server.admin("/admin/issuer-key", { json: { grace } })).status).toBe(isFull ? 409 : 200);
    if (!isFull) world.replace(world.issuerKeys, grace, {});
  },

  /** Signs with one of the client's keys, and authenticates with one of its secrets, however old. */
  async useOldCredentials(world, which, age) {
    const token = pick(world.tokens, which);
    if (!token) return;
    const [key, secret] = [pick(token.client.keys, age), pick(token.client.secrets, age)];
    const verdict = await world.server.verdict(world.handOver(token, key.party).text);
    expect(verdict === "active", "whether an old key works").toBe(world.isActive(token) && world.isLive(key));
    const { status } = await world.server.call("/introspect", { as: secret.party, form: { token: "none" } });
    expect(status === 200, "whether an old secret works").toBe(!token.client.isDeleted && world.isLive(secret));
  },

  /** Sends the grant itself or a chain on it. Whenever the answer is 200, the grant must have ended. */
  async revoke(world, which, how) {
    const token = pick(world.tokens, which);
    if (!token || token.client.isDeleted) return;
    const key = pick(token.client.keys, how);
    const form = { token: how === 0 ? token.text : world.handOver(token, key.party).text, target: "grant" };
    const { status } = await world.server.call("/revoke", { as: token.client.party, form });
    const isUnverifiable = how > 0 && !world.isLive(key) && world.isLive(token.issuerKey);
    expect(status, "the answer to a revocation").toBe(isUnverifiable ? 400 : 200);
    token.isRevoked ||= status === 200;
    if (token.lineage && status === 200 && !token.isUpgraded && world.isLive(token.issuerKey))
      token.lineage.isRevoked = true;
    // The grant of a key that has ended cannot be verified, and one that has outlived its token no longer leads to it.
    if (token.isExchanged && world.isLive(token.issuerKey) && world.isLive(token.session)) token.session.isEnded = true;
  },

  async restart(world) {
    await world.server.close();
    world.server = await world.server.another({ providers: world.providers() });
  },

  async wait(world, steps) {
    const seconds = 1000 * (1 + (steps % 2));
    await world.server.letPass(seconds);
    world.now += seconds;
    // A node takes up the steady time when it starts, or within a second.
    await STEPS.restart(world);
  },

  /** The clock is wrong while the server purges, or starts, and then right again. Nothing may come back, or be lost. */
  async jumpClock(world, size, how) {
    const seconds = pick([600, 3600, 8 * 86_400, -600, -3600, -8 * 86_400], size);
    world.server.time.error = 1000 * seconds;
    if (how % 2) await STEPS.restart(world);
    if (how === 0 && seconds > 0) await world.server.purged();
    // Nothing is accepted twice meanwhile either.
    for (const text of world.handOvers.slice(-2)) expect(await world.server.verdict(text)).not.toBe("active");
    // A clock that is behind changes no verdict at all.
    if (seconds < 0) await world.check();
    world.server.time.error = 0;
  },
};

async function rotate(world, client, what, grace) {
  const history = client[`${what}s`];
  const isFull = grace > 0 && history.filter(world.isLive).length === 8;
  const { status, body } = await world.manage(client, `/${what}`, { json: { grace } });
  expect(status).toBe(client.isDeleted ? 401 : isFull ? 409 : 200);
  if (status !== 200) return;
  client.party = world.server.partyOf({ ...client.party.credentials, ...body });
  world.replace(history, grace, { party: client.party });
}
