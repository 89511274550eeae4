// Spent hand-overs in Redis, which may lose them at any time. The few that are dated ahead go to the database as well,
// so after a loss only those dated up to a moment after it are in doubt.
import type { Store } from "../../store/store.ts";
import * as spentTable from "../../store/tables/spent.ts";
import { type ServerClock, SLOWEST_RATE } from "../../support/clock.ts";
import { Unavailable } from "../../support/errors.ts";
import type { Log } from "../../support/log.ts";
import type { ClientRegistry } from "../clients/registry.ts";

export type DatedUse = [...spentTable.Use, datedAt: number];

const AHEAD_MS = 1000;
/** The rest is for the nodes' clocks to differ, and for a node that still uses a replaced primary to hear of it. */
const PAUSE_MS = AHEAD_MS + 1000;

export interface Recorded {
  earlier: spentTable.Attempts;
  /** Hand-overs dated up to this time may have been accepted and forgotten. */
  inDoubtUntil(id: string): number | Unavailable;
}

export type RedisRecord = ReturnType<typeof createRedisRecord>;

interface Settings {
  store: Store;
  time: ServerClock;
  /** In seconds. */
  clockSkew: number;
}

export function createRedisRecord(
  redis: spentTable.SpentStore,
  registry: ClientRegistry,
  settings: Settings,
  log: Log,
) {
  const { store, time, clockSkew } = settings;
  let parsed = { text: "{}", losses: {} as spentTable.NoticedLosses };
  let noticing: Promise<void> | undefined;

  function noticedAt({ part, id }: spentTable.Loss): number | undefined {
    const text = registry.state.redis_losses;
    if (text !== parsed.text) parsed = { text, losses: JSON.parse(text) };
    const [known, date] = parsed.losses[part] ?? ["", 0];
    return known === id ? date : undefined;
  }

  /** Nodes that use different primaries keep telling each other of a loss, and so none of them accepts anything. */
  async function tellOthers(losses: spentTable.Loss[]): Promise<void> {
    const news = losses.filter((loss) => noticedAt(loss) === undefined);
    if (news.length === 0) return;
    noticing ??= spentTable
      .recordLosses(store, news, time)
      .then(() => log.seldom("", "redis_lost_data", {}))
      .then(() => registry.catchUp(0))
      .finally(() => {
        noticing = undefined;
      });
    await noticing;
  }

  /** Older nodes record nothing in the database, so what they may have accepted is in doubt for all of clockSkew. */
  function inDoubtAfter(loss: spentTable.Loss): number | Unavailable {
    const { spent_store, spent_ordered_from } = registry.state;
    const longPause = loss.since + 1000 * clockSkew;
    if (spent_store === "redis") return longPause;
    const noticed = noticedAt(loss);
    if (noticed === undefined) return new Unavailable("redis: it has lost data, or the nodes use different servers");
    return Math.max(noticed + PAUSE_MS, Math.min(longPause, spent_ordered_from));
  }

  const mayBeInDatabase = (datedAt: number): boolean => datedAt < (registry.state.spentUntil ?? 0);

  async function spendInDatabase(uses: DatedUse[]): Promise<spentTable.Attempts> {
    const [ahead, others]: [spentTable.Use[], string[]] = [[], []];
    // If this node dies with Redis, another dates the loss by no more than the time that is stored.
    const limit = Math.min(time.steady() + AHEAD_MS, time.stored + PAUSE_MS);
    for (const [id, until, attempt, datedAt] of uses) {
      if (datedAt > limit) ahead.push([id, until, attempt]);
      else if (mayBeInDatabase(datedAt)) others.push(id);
    }
    const [first, second] = await Promise.all([
      ahead.length > 0 ? spentTable.spendInSql(store.db, ahead) : [],
      others.length > 0 ? spentTable.attemptsInSql(store.db, others) : [],
    ]);
    return new Map([...first, ...second]);
  }

  return {
    async spend(uses: DatedUse[]): Promise<Recorded> {
      const earlier = await spendInDatabase(uses);
      const now = time.now();
      // Redis counts real time, and the server's may run slower. The attempt that won in the database wins here too.
      const receipt = await redis.spend(
        uses.map(([id, until, attempt, datedAt]) => [
          id,
          Math.ceil((until - Math.min(now, datedAt)) / SLOWEST_RATE),
          earlier.get(id) ?? attempt,
        ]),
      );
      const losses = [...new Set(uses.map(([id]) => receipt.lossOf(id)))];
      await tellOthers(losses.filter((it): it is spentTable.Loss => !(it instanceof Unavailable)));
      const dates = new Map(losses.map((it) => [it, it instanceof Unavailable ? it : inDoubtAfter(it)]));
      return {
        earlier: new Map([...earlier, ...receipt.earlier]),
        inDoubtUntil: (id) => dates.get(receipt.lossOf(id)) as number | Unavailable,
      };
    },

    async attemptOf(id: string, datedAt: number): Promise<string | undefined> {
      const inRedis = await redis.attemptOf(id);
      return (
        inRedis ?? (mayBeInDatabase(datedAt) ? (await spentTable.attemptsInSql(store.db, [id])).get(id) : undefined)
      );
    },

    /** Rejects unless Redis takes writes, and gives the end of the last pause. */
    async check(): Promise<number> {
      const losses = await redis.check();
      await tellOthers(losses);
      return Math.max(
        ...losses.map(inDoubtAfter).map((it) => (it instanceof Unavailable ? time.now() + PAUSE_MS : it)),
      );
    },
  };
}
