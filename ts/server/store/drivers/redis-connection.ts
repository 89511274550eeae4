// Connecting to one Redis, to the Cluster that it belongs to, or to the primary that Sentinels name.
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import type { Cluster, Redis, RedisOptions } from "ioredis";
import { SettingError, storeFailure, Unavailable } from "../../support/errors.ts";
import { loadOptionalPackage } from "./optional-package.ts";
import { readRedisUrl, SENTINEL_FORM } from "./redis-url.ts";

const TIMEOUT_MS = 2000;

// Commands are neither queued nor sent again, because a second sending would find its own ids spent.
const NODE_OPTIONS = {
  lazyConnect: true,
  connectTimeout: TIMEOUT_MS,
  commandTimeout: TIMEOUT_MS,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
} satisfies RedisOptions;

/** Redis wraps an error inside a script in the script's hash and line, and quotes the arguments of an unknown command. */
const SCRIPT_NOISE =
  /(ERR )?Error running script \(call to \w+\): |@?user_script: ?\d+: ?-?| script: \w{40}, on @.*|, with args beginning with:.*/gs;

export const redisFailure = (error: unknown): Unavailable =>
  new Unavailable(
    storeFailure("redis", error)
      .message.replace(SCRIPT_NOISE, "")
      .replace(/Reached the max retries.*/, "the connection was lost"),
  );

/** Shards and Sentinels often announce bare addresses, so a certificate may name the URL's host instead. */
function tlsOptionsFor(hosts: string[]): ConnectionOptions {
  return {
    servername: hosts.find((name) => !isIP(name)),
    checkServerIdentity(_, certificate) {
      const errors = hosts.map((host) => checkServerIdentity(host, certificate));
      return errors.every(Boolean) ? errors.at(-1) : undefined;
    },
  };
}

/** Sentinels and the primary that they name have no host of their own in the options, so the handshake gives it. */
function sentinelTlsOptionsFor(hostsInUrl: string[]): ConnectionOptions {
  return {
    checkServerIdentity: (host, certificate) =>
      tlsOptionsFor([...hostsInUrl, host]).checkServerIdentity?.(host, certificate),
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
  const { host = "localhost", port = 6379, path, db, keyPrefix, tls, sentinels, ...given } = readRedisUrl(url);
  const { Redis, Cluster } = await loadOptionalPackage("ioredis", () => import("ioredis"));
  const { commandTimeout = TIMEOUT_MS } = given;
  const common = {
    ...NODE_OPTIONS,
    ...given,
    tls: tls && (sentinels ? sentinelTlsOptionsFor(sentinels.map((it) => it.host)) : tlsOptionsFor([host])),
    // Commands that have timed out stay in memory until their connection closes.
    socketTimeout: 2 * commandTimeout,
  };
  let hasStarted = false;
  const watched = sentinels && {
    sentinels,
    sentinelTLS: common.tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelCommandTimeout: commandTimeout / 2,
    sentinelRetryStrategy: () => (hasStarted ? 200 : null),
    // A primary that has been replaced takes writes until it is told, so the Sentinels' announcement is followed.
    failoverDetector: true,
  };
  const single = new Redis({
    ...common,
    ...watched,
    host,
    port,
    path,
    db,
    keyPrefix,
    enableOfflineQueue: false,
    retryStrategy: () => 200,
    // After a fail-over the same name leads to the new primary.
    reconnectOnError: ({ message }) => message.startsWith("READONLY"),
  });
  try {
    await connected(single);
    hasStarted = true;
    // The driver sets the name too, but ignores a refusal.
    if (given.connectionName) await single.client("SETNAME", given.connectionName);
    const info = await single.info();
    if (info.includes("_mode:sentinel")) throw new Error(`this is a Sentinel; write its URL as ${SENTINEL_FORM}`);
    if (!info.includes("cluster_enabled:1")) return single;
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
      if (tls) options.tls = tlsOptionsFor([options.host ?? host, host]);
    });
    return await connected(cluster);
  } catch (error) {
    single.disconnect();
    const { message } = redisFailure(error);
    // The driver does not pass on why a Sentinel's connection failed.
    const hint = /sentinels.*Connection is closed/.test(message)
      ? " Check their addresses, and TLS and its authority."
      : "";
    throw new SettingError(`Redis cannot be used: ${message}${hint}`);
  }
}
