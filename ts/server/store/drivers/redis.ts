// Spent hand-overs in Redis. Beside each bucket of ids stand a marker, which says which Redis process has kept them and
// since when, and that process's last promotion. A flush removes both, a restart or fail-over changes the process, and
// a fail-over and back changes the promotion, so no loss goes unnoticed.
import type { Cluster, Redis } from "ioredis";
import { storeFailure, Unavailable } from "../../support/errors.ts";
import type { Receipt, Spending, SpentStore } from "../tables/spent.ts";
import { connectRedis } from "./redis-connection.ts";

const CLUSTER_BUCKETS = 64;

// KEYS: the marker, the promotion, then ids. ARGV: the node's time (0 if nothing can have been lost), then each id's
// time to live and value. Answers `since`, then each id's earlier value or nil. With no ids, it checks that Redis takes
// writes and evicts nothing. The promotion has its own key because nodes of release 0.1 share the marker, and know only
// its two parts.
const SCRIPT = `
local isCheck = #KEYS == 2
if isCheck then
  local memory = redis.call('INFO', 'memory')
  if not (string.find(memory, 'maxmemory_policy:noeviction', 1, true) or string.find(memory, '\\nmaxmemory:0\\r', 1, true)) then
    redis.call('SET', KEYS[1], '')
    return redis.error_reply('ERR Redis may evict keys; set maxmemory-policy to noeviction')
  end
end
local function idIn(info, name)
  local _, at = string.find(info, name, 1, true)
  return at and string.sub(info, at + 1, at + 40)
end
local replication = redis.call('INFO', 'replication')
if not string.find(replication, 'role:master', 1, true) then
  return redis.error_reply('READONLY this Redis is a replica; name its primary')
end
local never = string.rep('0', 40)
local promotion = idIn(replication, 'master_replid2:') or never
local process = idIn(redis.call('INFO', 'server'), 'run_id:')
local time = redis.call('TIME')
local marker = redis.call('GET', KEYS[1])
local isLost = not marker or string.sub(marker, 1, 40) ~= process or (redis.call('GET', KEYS[2]) or never) ~= promotion
if isLost then
  local since = tonumber(ARGV[1])
  if since > 0 then since = math.max(since, time[1] * 1000 + math.ceil(time[2] / 1000)) end
  marker = process .. string.format('%.0f', since)
  redis.call('SET', KEYS[1], marker)
end
if isLost or isCheck then redis.call('SET', KEYS[2], promotion) end
local answer = { tonumber(string.sub(marker, 41)) }
for index = 3, #KEYS do
  local isFresh = redis.call('SET', KEYS[index], ARGV[2 * index - 3], 'NX', 'PX', ARGV[2 * index - 4])
  answer[index - 1] = not isFresh and redis.call('GET', KEYS[index])
end
return answer`;

/** The value of an id that was spent without an attempt id. */
const NO_ATTEMPT = "1";
const attemptIn = (value: string): string => (value === NO_ATTEMPT ? "" : value);

type ScriptAnswer = [since: number, ...earlier: (string | null)[]];

type ScriptedRedis = (Redis | Cluster) & {
  spend(keyCount: number, keysAndArguments: (string | number)[]): Promise<ScriptAnswer>;
};

function fail(error: unknown): never {
  throw storeFailure("redis", error);
}

class RedisSpent implements SpentStore {
  readonly #client: ScriptedRedis;
  readonly #buckets: number[];
  #prefix = "";
  #clock = Date.now;

  constructor(client: Redis | Cluster) {
    client.defineCommand("spend", { lua: SCRIPT });
    this.#client = client as ScriptedRedis;
    this.#buckets = Array.from({ length: client.isCluster ? CLUSTER_BUCKETS : 1 }, (_, bucket) => bucket);
  }

  async attach(deployment: string, clock: () => number, unused: boolean): Promise<void> {
    this.#prefix = `um:${deployment.slice(0, 8)}`;
    this.#clock = clock;
    await Promise.all(this.#buckets.map((bucket) => this.#run(bucket, [], {}, unused ? 0 : clock())));
    // The driver sends a script by EVAL at first and by EVALSHA afterwards, and an ACL may forbid either.
    await this.check();
  }

  async spend(spending: Spending): Promise<Receipt> {
    const byBucket = this.#buckets.map((): string[] => []);
    for (const id of Object.keys(spending)) byBucket[this.#bucketOf(id)].push(id);
    const now = this.#clock();
    // A shard that is down fails its own ids only.
    const answers = await Promise.all(
      byBucket.map((ids, bucket) =>
        ids.length > 0 ? this.#run(bucket, ids, spending, now).catch((error: Unavailable) => error) : undefined,
      ),
    );
    const earlier = new Map<string, string>();
    for (const [bucket, answer] of answers.entries()) {
      const [, ...values] = Array.isArray(answer) ? answer : [0];
      for (const [index, value] of values.entries())
        if (value !== null) earlier.set(byBucket[bucket][index], attemptIn(value));
    }
    const since: Receipt["since"] = (id) => {
      const answer = answers[this.#bucketOf(id)] as ScriptAnswer | Unavailable;
      return answer instanceof Unavailable ? answer : answer[0];
    };
    return { earlier, since };
  }

  async attemptOf(id: string): Promise<string | undefined> {
    await this.#run(this.#bucketOf(id), [], {}, this.#clock());
    const value = await this.#client.get(this.#keyOf(this.#bucketOf(id), id)).catch(fail);
    return value === null ? undefined : attemptIn(value);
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

  #run(bucket: number, ids: string[], spending: Spending, now: number): Promise<ScriptAnswer> {
    // A Cluster would queue the command without a time-out. Only the connections to its shards may queue.
    if (this.#client.status !== "ready") return Promise.reject(storeFailure("redis", new Error("not connected")));
    const keys = ["marker", "promotion", ...ids].map((id) => this.#keyOf(bucket, id));
    // Relative, so that Redis's own clock need not agree.
    const records = ids.flatMap((id) => [Math.max(1, spending[id][0] - now), spending[id][1] || NO_ATTEMPT]);
    return this.#client.spend(keys.length, [...keys, now, ...records]).catch(fail);
  }
}

/**
 * Connects to one Redis, or to the Cluster that it belongs to, for the option `spent`. It needs the package `ioredis`.
 * @throws {SettingError} If that package is missing, the URL is wrong, or Redis cannot be reached.
 */
export async function openRedis(url: string): Promise<SpentStore> {
  return new RedisSpent(await connectRedis(url));
}
