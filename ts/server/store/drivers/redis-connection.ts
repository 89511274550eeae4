// Connecting to one Redis, or to the Cluster that it belongs to.
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import type { Cluster, Redis, RedisOptions } from "ioredis";
import { SettingError, storeFailure } from "../../support/errors.ts";
import { loadOptionalPackage } from "./optional-package.ts";
import { readRedisUrl } from "./urls.ts";

const TIMEOUT_MS = 2000;

// Commands are neither queued nor sent again, because a second sending would find its own ids spent.
const NODE_OPTIONS = {
  lazyConnect: true,
  connectTimeout: TIMEOUT_MS,
  commandTimeout: TIMEOUT_MS,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
} satisfies RedisOptions;

/** A Cluster's shards often announce bare addresses, so a shard's certificate may name the URL's host instead. */
function tlsOptionsFor(host: string, hostInUrl: string): ConnectionOptions {
  return {
    servername: [host, hostInUrl].find((name) => !isIP(name)),
    checkServerIdentity: (_, certificate) =>
      checkServerIdentity(host, certificate) && checkServerIdentity(hostInUrl, certificate),
  };
}

/** The driver goes on after some errors of the handshake, such as a database that does not exist. This does not. */
async function connected<Connection extends Redis | Cluster>(client: Connection): Promise<Connection> {
  let cause: unknown;
  client.on("error", (error: Error & { lastNodeError?: Error }) => {
    cause ??= error.lastNodeError ?? error;
  });
  await client.connect().catch((error) => {
    cause ??= error;
  });
  if (cause === undefined) return client;
  client.disconnect();
  throw cause;
}

export async function connectRedis(url: string): Promise<Redis | Cluster> {
  const { host = "localhost", port = 6379, path, db, keyPrefix, tls, ...given } = readRedisUrl(url);
  const { Redis, Cluster } = await loadOptionalPackage("ioredis", () => import("ioredis"));
  const common = { ...NODE_OPTIONS, ...given, tls: tls && tlsOptionsFor(host, host) };
  const single = new Redis({
    ...common,
    host,
    port,
    path,
    db,
    keyPrefix,
    enableOfflineQueue: false,
    socketTimeout: 2 * common.commandTimeout,
    retryStrategy: () => 200,
    // After a fail-over the same name leads to the new primary.
    reconnectOnError: ({ message }) => message.startsWith("READONLY"),
  });
  try {
    await connected(single);
    // The driver sets the name too, but ignores a refusal.
    if (given.connectionName) await single.client("SETNAME", given.connectionName);
    if (!(await single.info("cluster")).includes("cluster_enabled:1")) return single;
    single.disconnect();
    if (path !== undefined) throw new Error("a Cluster cannot be reached through a socket");
    // Release 0.1 ignored the prefix here, so a node of that release would keep a separate record.
    if (keyPrefix !== undefined) throw new Error("keyPrefix is not supported for a Cluster");
    const cluster = new Cluster([{ host, port }], {
      lazyConnect: true,
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      slotsRefreshInterval: 1000,
      clusterRetryStrategy: () => 200,
      // Each connection looks the name up itself, and so can try every address that it has.
      dnsLookup: (name, done) => done(null, name),
      redisOptions: common,
    });
    cluster.on("+node", ({ options }: Redis) => {
      if (tls) options.tls = tlsOptionsFor(options.host ?? host, host);
    });
    return await connected(cluster);
  } catch (error) {
    single.disconnect();
    throw new SettingError(`Redis cannot be used: ${storeFailure("redis", error).message}`);
  }
}
