// One use of a PostgreSQL connection. What must run before a statement is sent with it, so it costs no round trip.
import type pg from "pg";
import type { CommitLog, Entry, Statement } from "../commit-log.ts";
import { isRead, type Link } from "../store.ts";

const BIGINT = 20;

/** Gives each statement's rows. Unless they say otherwise, the statements are one transaction. */
export type RunTogether = (statements: Statement[]) => Promise<unknown[][]>;

/** A pooler keeps statements on one server connection until the protocol's Sync, which only the last one sends. */
export function runTogetherOn(
  { Query, types: parsers }: typeof pg,
  client: pg.ClientBase,
  comment: string,
): RunTogether {
  // Each query gets these, because pg 8.13.0 uses a client's own only for the first of several results.
  const types = { getTypeParser: (id: number) => (id === BIGINT ? Number : parsers.getTypeParser(id)) };
  return (statements) =>
    new Promise((resolve, reject) => {
      const [text, values] = statements[statements.length - 1];
      const config = { text: comment + text, values: [...values], types, queryMode: "extended" };
      const query = new Query(config, (error, results) =>
        error ? reject(error) : resolve([results].flat().map(({ rows }) => rows)),
      );
      const submitLast = query.submit.bind(query);
      // Written straight into the property, V8 would take it for long-lived, and keep the whole batch for longer.
      const submitAll: typeof submitLast = (connection) => {
        connection.stream.cork();
        for (const [text, values] of statements.slice(0, -1)) {
          connection.parse({ text: comment + text, name: "", types: [] }, true);
          connection.bind({ values: values.map(String) }, true);
          connection.describe({ type: "P" }, true);
          connection.execute({}, true);
        }
        submitLast(connection);
        connection.stream.uncork();
      };
      query.submit = submitAll;
      client.query(query);
    });
}

export interface Preparation {
  /** Holds only for the transaction, as it must behind a pooler. */
  settings?: Statement;
  /** From `CommitLog.check`. */
  check?: Statement;
}

const BEGIN: Statement = ["begin isolation level read committed", []];
const ADD_ENTRY = `insert into uma_commits (node, number) select node, $2 from uma_commits
  where node = $1 and number = $3 returning 1`;

/** `giveBack` gets the link's failure. After one, the connection's state is unknown, so it must be closed. */
export function linkOf(
  run: RunTogether,
  { settings, check }: Preparation,
  commits: CommitLog | undefined,
  giveBack: (failure: unknown) => void,
): Link {
  let failure: unknown;
  let transaction: "none" | "asked" | "open" = "none";
  let entry: Entry | undefined;

  async function query(text: string, parameters: readonly unknown[] = []): Promise<unknown[]> {
    if (failure) throw failure;
    try {
      if (transaction === "open") return (await run([[text, parameters]]))[0];
      const isAlone = transaction === "none";
      entry = isAlone && isRead(text) ? undefined : commits?.newEntry();
      const checks = [check, entry && ([ADD_ENTRY, entry.values] as const)].filter((it) => it !== undefined);
      const before = [isAlone ? undefined : BEGIN, settings].filter((it) => it !== undefined);
      if (!isAlone) transaction = "open";
      const results = await run([...before, ...checks, [text, parameters]]);
      for (const rows of results.slice(before.length, -1)) commits?.requireRow(rows);
      if (isAlone) entry?.end(true);
      return results[results.length - 1];
    } catch (error) {
      failure = error;
      throw error;
    }
  }

  return {
    query,
    async begin() {
      transaction = "asked";
    },
    async commit() {
      await query("commit");
      transaction = "none";
      entry?.end(true);
    },
    release() {
      entry?.end(false);
      const done = (): void => giveBack(failure);
      if (transaction === "open") query("rollback").then(done, done);
      else done();
    },
  };
}
