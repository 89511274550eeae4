// One node of the built server on a seeded store, and fresh tokens for it.
import Libsql from "libsql";
import { generateKey } from "uma-macaroons";
import type { Credentials } from "uma-macaroons/client";
import { command, type Daemon, query, startPostgres, startRedis } from "../../scripts/databases.ts";
import type { Scratch } from "../../scripts/scratch.ts";
import { databaseIn } from "../../ts/cli/data-folder.ts";
import { openPostgres } from "../../ts/server/store/drivers/postgres.ts";
import { openSqlite } from "../../ts/server/store/drivers/sqlite.ts";
import { GRANT, NARROWING, REQUEST } from "../job.ts";
import { type Child, startChild } from "./child.ts";
import { basic, batchedIntrospection, introspection } from "./load.ts";
import { ISSUER_URI, type Member, seedHandOvers, seedPossessors } from "./seed.ts";

export interface Setup {
  postgres?: boolean;
  redis?: boolean;
  /** 100,000 possessors and a million live hand-overs, in place of three and none. */
  large?: boolean;
  /** Each client keeps its grant, as real ones do for an hour. */
  reuseGrants?: boolean;
  flags?: string[];
  nodeFlags?: string[];
  /** The dist folder of the version to run. Default: this one's. */
  build?: string;
  /** Seconds that a hand-over to the guarded service lasts. Default 300. */
  lifetime?: number;
}

export interface Deployment extends Child {
  port: number;
  build: string;
  postgres?: Daemon;
  redis?: Daemon;
  /** The standard job, for one token or for a batch. Unless grants are reused, no two tokens share a block. */
  request(tokens: number): Buffer;
  /** One of the clients, as a guarded service. */
  serviceCredentials: Credentials;
  /** A token from the next client, for a GET of `url` at that service. */
  tokenForService(url: string): string;
  metric(name: string): Promise<number>;
  /** Tables and indexes, without a log that is written over. */
  databaseBytes(): Promise<number>;
  /** How many hand-overs the stores remember, and the age of the oldest audit batch and part of its index. */
  holdings(): Promise<{ spent: number; auditSeconds: number; indexSeconds: number; segments: number }>;
  redisBytes(): Promise<number>;
}

export async function deploy(
  scratch: Scratch,
  { large, flags = [], nodeFlags = [], build = "dist", lifetime, reuseGrants, ...stores }: Setup,
): Promise<Deployment> {
  const folder = scratch.folder();
  const postgres = stores.postgres ? await startPostgres(scratch) : undefined;
  const redis = stores.redis ? await startRedis(scratch) : undefined;
  const masterKey = generateKey();
  const store = await (postgres ? openPostgres(postgres.url, { timeout: 600 }) : openSqlite(databaseIn(folder)));
  const { issuer, members } = await seedPossessors(store, masterKey, large ? 100_000 : 3);
  if (large) await seedHandOvers(store, 1_000_000);
  await store.close();
  if (postgres && large) await query(postgres.url, "vacuum analyze");

  const args = [`${build}/cli.js`, "serve", "--port", "0", "--issuer", ISSUER_URI, "--data", folder, ...flags];
  const child = await startChild(scratch, [...nodeFlags, ...args], {
    UMA_MACAROONS_MASTER_KEY: masterKey,
    ...(postgres && { UMA_MACAROONS_DATABASE: postgres.url }),
    ...(redis && { UMA_MACAROONS_REDIS: redis.url }),
  });

  // A stride that is coprime to both sizes meets every possessor, in no order that a cache could like.
  let at = 0;
  const next = (): Member => {
    at = (at + 7919) % members.length;
    return members[at];
  };

  const grants = new Map<Member, string>();
  function grantOf(client: Member): string {
    const claims = { ...GRANT, client_id: client.id };
    const grant = grants.get(client) ?? issuer.start().claims(claims).to(client.possessor.uri);
    if (reuseGrants) grants.set(client, grant);
    return grant;
  }

  const expiry = () => lifetime && { exp: Math.floor(Date.now() / 1000) + lifetime };

  function tokenAt(rs2: Member): string {
    const [client, rs1] = [next(), next()];
    const sent = client.possessor.extend(grantOf(client)).claims(REQUEST).to(rs1.possessor.uri);
    const passed = rs1.possessor.extend(sent).claims(NARROWING).to(rs2.possessor.uri);
    return rs2.possessor.extend(passed).finish();
  }

  function request(count: number): Buffer {
    const caller = next();
    const [authorization, tokens] = [
      basic(caller.id, caller.secret),
      Array.from({ length: count }, () => tokenAt(caller)),
    ];
    return count === 1
      ? introspection("/introspect", authorization, tokens[0])
      : batchedIntrospection(authorization, tokens);
  }

  const [service] = members;

  async function selectOne(statement: string): Promise<unknown> {
    if (postgres) return Object.values((await query(postgres.url, statement))[0])[0];
    const db = new Libsql(databaseIn(folder), { timeout: 5000 });
    const [[value]] = db.prepare(statement).raw().all([]) as unknown[][];
    db.close();
    return value;
  }

  /** An audit id begins with its time. */
  async function secondsSinceOldest(column: string, table: string): Promise<number> {
    const id = (await selectOne(`select min(${column}) from ${table}`)) as string | null;
    return id ? (Date.now() - Number.parseInt(id.slice(0, 12), 16)) / 1000 : 0;
  }

  async function databaseBytes(): Promise<number> {
    const inSqlite = "select page_count * page_size from pragma_page_count, pragma_page_size";
    return Number(await selectOne(postgres ? "select pg_database_size(current_database())" : inSqlite));
  }

  return {
    ...child,
    port: child.ready.port,
    build,
    postgres,
    redis,
    request,
    serviceCredentials: {
      issuer: ISSUER_URI,
      client_id: service.id,
      client_secret: service.secret,
      possessor_uri: service.possessor.uri,
      possessor_key: service.key,
    },
    tokenForService(htu) {
      const client = next();
      return client.possessor
        .extend(grantOf(client))
        .claims({ htm: "GET", htu, ...expiry() })
        .to(service.possessor.uri);
    },
    async metric(name) {
      const text = await (await fetch(`http://127.0.0.1:${child.ready.port}/metrics`)).text();
      const line = text.split("\n").find((it) => it.startsWith(`uma_macaroons_${name} `));
      return Number(line?.split(" ")[1] ?? 0);
    },
    databaseBytes,
    holdings: async () => ({
      spent: Number(await (redis ? command(redis.url, "dbsize") : selectOne("select count(*) from spent"))),
      auditSeconds: await secondsSinceOldest("id", "audit"),
      segments: Number(await selectOne("select count(*) from audit_segments")),
      indexSeconds: Math.max(
        await secondsSinceOldest("batch", "audit_pending"),
        await secondsSinceOldest("id", "audit_segments"),
        await secondsSinceOldest("segment", "audit_postings"),
      ),
    }),
    redisBytes: async () =>
      redis ? Number(/used_memory:(\d+)/.exec(String(await command(redis.url, "info")))?.[1]) : 0,
  };
}
