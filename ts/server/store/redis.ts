// Spent hand-overs in Redis. Beside each bucket of ids stands a marker: which Redis process has kept them, and since
// when. A flush removes the marker, and a restart or fail-over changes the process, so no loss goes unnoticed.
import type { Cluster, Redis, RedisOptions } from "ioredis";
import { SettingError, storeFailure, Unavailable } from "../errors.ts";
import { loadPeer, requireUrl } from "./peer.ts";
import type { Receipt, Spending, SpentStore } from "./spent.ts";

const TIMEOUT_MS = 2000;
const CLUSTER_BUCKETS = 64;

// KEYS: the marker, then ids. ARGV: the node's time (0 if nothing can have been lost), then each id's time to live.
// Answers `since`, then 1 or 0 for each id. With no ids, it also checks that Redis evicts nothing.
const SCRIPT = `
if #KEYS == 1 then
  local memory = redis.call('INFO', 'memory')
  if not (string.find(memory, 'maxmemory_policy:noeviction', 1, true) or string.find(memory, '\\nmaxmemory:0\\r', 1, true)) then
    redis.call('DEL', KEYS[1])
    return redis.error_reply('ERR Redis may evict keys; set maxmemory-policy to noeviction')
  end
end
local info = redis.call('INFO', 'server')
local at = string.find(info, 'run_id:', 1, true)
local process = string.sub(info, at + 7, at + 46)
local marker = redis.call('GET', KEYS[1])
if not marker or string.sub(marker, 1, 40) ~= process then
  local since = tonumber(ARGV[1])
  if since > 0 then
    local time = redis.call('TIME')
    since = math.max(since, time[1] * 1000 + math.ceil(time[2] / 1000))
  end
  marker = process .. string.format('%.0f', since)
  redis.call('SET', KEYS[1], marker)
end
local answer = { tonumber(string.sub(marker, 41)) }
for index = 2, #KEYS do
  answer[index] = redis.call('SET', KEYS[index], '1', 'NX', 'PX', ARGV[index]) and 1 or 0
end
return answer`;

type Client = (Redis | Cluster) & { spend(keyCount: number, keysAndArguments: (string | number)[]): Promise<number[]> };

function fail(error: unknown): never {
  throw storeFailure("redis", error);
}

class RedisSpent implements SpentStore {
  readonly #client: Client;
  readonly #buckets: number[];
  #prefix = "";
  #clock = Date.now;

  constructor(client: Redis | Cluster) {
    client.defineCommand("spend", { lua: SCRIPT });
    this.#client = client as Client;
    this.#buckets = Array.from({ length: client.isCluster ? CLUSTER_BUCKETS : 1 }, (_, bucket) => bucket);
  }

  async attach(deployment: string, clock: () => number, unused: boolean): Promise<void> {
    this.#prefix = `um:${deployment.slice(0, 8)}`;
    this.#clock = clock;
    await Promise.all(this.#buckets.map((bucket) => this.#run(bucket, [], {}, unused ? 0 : clock())));
  }

  async spend(spending: Spending): Promise<Receipt> {
    const byBucket = this.#buckets.map((): string[] => []);
    for (const id of Object.keys(spending)) byBucket[this.#bucketOf(id)].push(id);
    const now = this.#clock();
    // A shard that is down fails its own ids only.
    const answers = await Promise.all(
      byBucket.map((ids, bucket) =>
        ids.length > 0 ? this.#run(bucket, ids, spending, now).catch((error: Unavailable) => error) : [],
      ),
    );
    const fresh = answers.flatMap((answer, bucket) =>
      answer instanceof Unavailable ? [] : byBucket[bucket].filter((_, index) => answer[index + 1] === 1),
    );
    const since: Receipt["since"] = (id) => {
      const answer = answers[this.#bucketOf(id)];
      return answer instanceof Unavailable ? answer : answer[0];
    };
    return { fresh: new Set(fresh), since };
  }

  async has(id: string): Promise<boolean> {
    await this.#run(this.#bucketOf(id), [], {}, this.#clock());
    return (await this.#client.exists(this.#keyOf(this.#bucketOf(id), id)).catch(fail)) === 1;
  }

  async check(): Promise<number> {
    const answers = await Promise.all(this.#buckets.map((bucket) => this.#run(bucket, [], {}, this.#clock())));
    return Math.max(...answers.map(([since]) => since));
  }

  async close(): Promise<void> {
    this.#client.disconnect();
  }

  #bucketOf(id: string): number {
    return Number.parseInt(id.slice(0, 2), 16) % this.#buckets.length;
  }

  #keyOf(bucket: number, id: string): string {
    return `${this.#prefix}:{${bucket}}:${id}`;
  }

  #run(bucket: number, ids: string[], spending: Spending, now: number): Promise<number[]> {
    // A Cluster would queue the command without a time-out. Only the connections to its shards may queue.
    if (this.#client.status !== "ready") return Promise.reject(storeFailure("redis", new Error("not connected")));
    const keys = ["marker", ...ids].map((id) => this.#keyOf(bucket, id));
    // Relative, so that Redis's own clock need not agree.
    const lives = ids.map((id) => Math.max(1, spending[id] - now));
    return this.#client.spend(keys.length, [...keys, now, ...lives]).catch(fail);
  }
}

// A command is sent once, now, or fails: one that was sent again would find its own ids spent.
const NODE_OPTIONS = {
  lazyConnect: true,
  connectTimeout: TIMEOUT_MS,
  commandTimeout: TIMEOUT_MS,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
} satisfies RedisOptions;

async function connected<Connection extends Redis | Cluster>(client: Connection): Promise<Connection> {
  let cause: unknown;
  client.on("error", (error) => {
    cause = error;
  });
  try {
    await client.connect();
    return client;
  } catch (error) {
    client.disconnect();
    throw cause ?? error;
  }
}

/** Connects to one Redis, or to the Cluster that it belongs to. Needs the package `ioredis`. */
export async function openRedis(url: string): Promise<SpentStore> {
  requireUrl(url, "Redis", ["redis", "rediss"]);
  const { Redis, Cluster } = await loadPeer("ioredis", () => import("ioredis"));
  const single = new Redis(url, {
    ...NODE_OPTIONS,
    enableOfflineQueue: false,
    socketTimeout: 2 * TIMEOUT_MS,
    retryStrategy: () => 200,
    // After a fail-over the same name leads to the new primary.
    reconnectOnError: ({ message }) => message.startsWith("READONLY"),
  });
  try {
    await connected(single);
    if (!(await single.info("cluster")).includes("cluster_enabled:1")) return new RedisSpent(single);
    single.disconnect();
    const { host, port, username, password, tls } = single.options;
    const cluster = new Cluster([{ host, port }], {
      lazyConnect: true,
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      slotsRefreshInterval: 1000,
      clusterRetryStrategy: () => 200,
      redisOptions: { ...NODE_OPTIONS, username, password, tls },
    });
    return new RedisSpent(await connected(cluster));
  } catch (error) {
    single.disconnect();
    throw new SettingError(`Redis cannot be used: ${storeFailure("redis", error).message}`);
  }
}
