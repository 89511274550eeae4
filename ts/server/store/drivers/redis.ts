// Spent hand-overs in Redis. Beside each bucket of ids stand a marker, which says which Redis process has kept them and
// since when, and that process's last promotion. A flush removes both, a restart or fail-over changes the process, and
// a fail-over and back changes the promotion, so no loss goes unnoticed. Nor does a jump of Redis's clock.
import type { Cluster, Redis } from "ioredis";
import type { ServerClock } from "../../support/clock.ts";
import type { Unavailable } from "../../support/errors.ts";
import type { Loss, Receipt, SpentStore, Use } from "../tables/spent.ts";
import { connectRedis, redisFailure } from "./redis-connection.ts";

const CLUSTER_BUCKETS = 64;
/** Ids are kept this much longer than they must be. If Redis's clock gains more on the steady time, that is a loss. */
const CLOCK_MARGIN_MS = 20_000;
/** Nodes of release 0.2 check Redis every second. */
const QUIET_MS = 300_000;

// KEYS: the marker, the promotion, the last check, then ids. ARGV: the node's time (0 if nothing can have been lost),
// its steady time, then each id's time to live and value. Answers `since`, when the clock last jumped, then each id's
// earlier value or nil. With no ids, it checks that Redis takes writes and evicts nothing. Nodes of release 0.1 share
// the first key, and those of 0.2 the first two, so what came later has keys of its own.
const SCRIPT = `
local isCheck = #KEYS == 3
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
local now = time[1] * 1000 + math.ceil(time[2] / 1000)
local marker = redis.call('GET', KEYS[1])
local promoted, checkedAt, steadyThen, jumpedAt = string.match(redis.call('GET', KEYS[3]) or '', '(%w+) (%d+) (%d+) (%d+)')
local steady = math.max(tonumber(ARGV[2]), tonumber(steadyThen or 0))
promoted = promoted or redis.call('GET', KEYS[2]) or never
local isLost = not marker or string.sub(marker, 1, 40) ~= process or promoted ~= promotion
if isLost then
  local since = tonumber(ARGV[1])
  if since > 0 then since = math.max(since, now) end
  marker = process .. string.format('%.0f', since)
  redis.call('SET', KEYS[1], marker)
  redis.call('SET', KEYS[2], promotion)
end
local hasJumped = checkedAt and (now - checkedAt) - (steady - steadyThen) > ${CLOCK_MARGIN_MS}
jumpedAt = hasJumped and now or tonumber(jumpedAt or 0)
if isLost or isCheck or hasJumped then
  redis.call('SET', KEYS[3], string.format('%s %.0f %.0f %.0f', promotion, now, steady, jumpedAt))
end
local answer = { tonumber(string.sub(marker, 41)), jumpedAt }
for index = 4, #KEYS do
  local isFresh = redis.call('SET', KEYS[index], ARGV[2 * index - 4], 'NX', 'PX', ARGV[2 * index - 5])
  answer[index - 1] = not isFresh and redis.call('GET', KEYS[index])
end
return answer`;

// KEYS: the promotion, and the watch. Each watch gives the promotion an expiry, which a check by release 0.2 takes away.
const WATCH_SCRIPT = `
local promotion = redis.call('GET', KEYS[1])
if not redis.call('SET', KEYS[2], '', 'NX', 'PX', ${QUIET_MS + 60_000}) then return not promotion end
redis.call('SET', KEYS[1], promotion or string.rep('0', 40), 'PX', ${QUIET_MS})`;

/** The value of an id that was spent without an attempt id. */
const NO_ATTEMPT = "1";
const attemptIn = (value: string): string => (value === NO_ATTEMPT ? "" : value);

type ScriptAnswer = [since: number, jumpedAt: number, ...earlier: (string | null)[]];

type ScriptedRedis = (Redis | Cluster) & {
  spend(keyCount: number, keysAndArguments: (string | number)[]): Promise<ScriptAnswer>;
};

function fail(error: unknown): never {
  throw redisFailure(error);
}

const lossIn = ([since, jumpedAt]: ScriptAnswer, part: number): Loss => ({
  part,
  since,
  id: since || jumpedAt ? `${since} ${jumpedAt}` : "",
});

class RedisSpent implements SpentStore {
  readonly #client: ScriptedRedis;
  readonly #buckets: number[];
  #prefix = "";
  #time!: ServerClock;
  /** Why the connection last failed. */
  #cause = "";

  constructor(client: Redis | Cluster) {
    client.defineCommand("spend", { lua: SCRIPT });
    client.on("error", ({ message, code }: NodeJS.ErrnoException) => {
      this.#cause = `: ${message || code}`;
    });
    client.on("ready", () => {
      this.#cause = "";
    });
    this.#client = client as ScriptedRedis;
    this.#buckets = Array.from({ length: client.isCluster ? CLUSTER_BUCKETS : 1 }, (_, bucket) => bucket);
  }

  async attach(deployment: string, time: ServerClock, unused: boolean): Promise<void> {
    this.#prefix = `um:${deployment.slice(0, 8)}`;
    this.#time = time;
    await Promise.all(this.#buckets.map((bucket) => this.#run(bucket, [], unused ? 0 : time.now())));
    // The driver sends a script by EVAL at first and by EVALSHA afterwards, and an ACL may forbid either.
    await this.check();
  }

  async spend(uses: Use[]): Promise<Receipt> {
    const byBucket = this.#buckets.map((): Use[] => []);
    for (const use of uses) byBucket[this.#bucketOf(use[0])].push(use);
    // A shard that is down fails its own ids only.
    const answers = await Promise.all(
      byBucket.map((own, bucket) =>
        own.length > 0 ? this.#run(bucket, own).catch((error: Unavailable) => error) : undefined,
      ),
    );
    const earlier = new Map<string, string>();
    for (const [bucket, answer] of answers.entries()) {
      const [, , ...values] = Array.isArray(answer) ? answer : [0, 0];
      for (const [index, value] of values.entries())
        if (value !== null) earlier.set(byBucket[bucket][index][0], attemptIn(value));
    }
    const losses = answers.map((answer, bucket) => (Array.isArray(answer) ? lossIn(answer, bucket) : answer));
    return { earlier, lossOf: (id) => losses[this.#bucketOf(id)] as Loss | Unavailable };
  }

  async attemptOf(id: string): Promise<string | undefined> {
    await this.#run(this.#bucketOf(id));
    const value = await this.#client.get(this.#keyOf(this.#bucketOf(id), id)).catch(fail);
    return value === null ? undefined : attemptIn(value);
  }

  check(): Promise<Loss[]> {
    return Promise.all(this.#buckets.map(async (it) => lossIn(await this.#run(it), it)));
  }

  async isFreeOfOlderNodes(): Promise<boolean> {
    const keys = ["promotion", "watch"].map((name) => this.#keyOf(0, name));
    return Boolean(await this.#connected().eval(WATCH_SCRIPT, keys.length, keys).catch(fail));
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

  /** A Cluster would queue a command without a time-out. Only the connections to its shards may queue. */
  #connected(): ScriptedRedis {
    return this.#client.status === "ready" ? this.#client : fail(new Error(`not connected${this.#cause}`));
  }

  async #run(bucket: number, uses: Use[] = [], now = this.#time.now()): Promise<ScriptAnswer> {
    const keys = ["marker", "promotion", "checked", ...uses.map(([id]) => id)].map((id) => this.#keyOf(bucket, id));
    const records: (string | number)[] = [];
    for (const [, lifetime, attempt] of uses) records.push(lifetime + CLOCK_MARGIN_MS, attempt || NO_ATTEMPT);
    return this.#connected()
      .spend(keys.length, [...keys, now, this.#time.steady(), ...records])
      .catch(fail);
  }
}

/**
 * Connects to one Redis, to the Cluster that it belongs to, or through Sentinel, for the option `spent`. It needs the
 * package `ioredis`.
 * @throws {SettingError} If that package is missing, the URL is wrong, or Redis cannot be reached.
 */
export async function openRedis(url: string): Promise<SpentStore> {
  return new RedisSpent(await connectRedis(url));
}
