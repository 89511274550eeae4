// One SQL store over two dialects. A dialect supplies connections, and the few fragments that differ.

import type { RawBuilder, Transaction } from "kysely";
import { type CompiledQuery, type DatabaseConnection, type Dialect, type Driver, Kysely, sql } from "kysely";
import { SettingError, storeFailure, Unavailable } from "../errors.ts";
import { migrate } from "./migrations.ts";
import type { Tables } from "./schema.ts";

/** A connection, held until `release`. */
export interface Link {
  query(text: string, parameters: readonly unknown[]): Promise<unknown[]> | unknown[];
  release(): void;
}

export interface Backend extends Omit<Dialect, "createDriver"> {
  readonly dialect: "sqlite" | "postgres";
  connect(): Promise<Link>;
  close(): Promise<void>;
}

export type Database = Kysely<Tables>;

interface Connection extends DatabaseConnection {
  run(text: string, parameters?: readonly unknown[]): Promise<unknown[]>;
  release(): void;
}

export class Store {
  /** @internal */
  readonly db: Database;
  readonly dialect: Backend["dialect"];
  /** @internal */
  statements = 0;
  readonly #backend: Backend;

  /** @internal */
  constructor(backend: Backend) {
    this.dialect = backend.dialect;
    this.#backend = backend;
    this.db = new Kysely({ dialect: { ...backend, createDriver: () => this.#driver(backend) } });
  }

  /**
   * An object's members as rows of `key` and `value`: one statement and one parameter for a batch of any size.
   * @internal
   */
  rowsOf(members: Record<string, number>): RawBuilder<unknown> {
    const json = JSON.stringify(members);
    return this.dialect === "sqlite" ? sql`json_each(${json})` : sql`json_each_text(${json}::json)`;
  }

  /** @internal */
  isAmong(column: string, values: readonly string[]): RawBuilder<boolean> {
    return this.dialect === "sqlite"
      ? sql`${sql.ref(column)} in (select value from json_each(${JSON.stringify(values)}))`
      : sql`${sql.ref(column)} = any(${values})`;
  }

  /** @internal */
  transaction<Result>(work: (db: Transaction<Tables>) => Promise<Result>): Promise<Result> {
    return this.db.transaction().execute(work);
  }

  close(): Promise<void> {
    return this.#backend.close();
  }

  /** Whatever a backend throws becomes `Unavailable`: no failure of the store can pass for a verdict. */
  #driver(backend: Backend): Driver {
    const fail = (error: unknown): never => {
      throw storeFailure(backend.dialect, error);
    };
    const connectionOf = (link: Link): Connection => {
      const run: Connection["run"] = async (text, parameters = []) => {
        this.statements++;
        try {
          return await link.query(text, parameters);
        } catch (error) {
          return fail(error);
        }
      };
      return {
        run,
        release: link.release,
        executeQuery: async <Row>(query: CompiledQuery) => ({
          rows: (await run(query.sql, query.parameters)) as Row[],
        }),
        streamQuery: () => fail(new Error("streaming is not used")),
      };
    };
    const say = (text: string) => async (connection: Connection) => void (await connection.run(text));
    return {
      init: async () => {},
      acquireConnection: () => backend.connect().then(connectionOf, fail),
      releaseConnection: async (connection: Connection) => connection.release(),
      beginTransaction: say(backend.dialect === "sqlite" ? "begin immediate" : "begin isolation level read committed"),
      commitTransaction: say("commit"),
      // Releasing a link ends a transaction that is still open, and the first error is the one to report.
      rollbackTransaction: (connection: Connection) => say("rollback")(connection).catch(() => {}),
      destroy: () => backend.close(),
    };
  }
}

/** Reads the state by an update, which holds its row until the transaction ends: nodes that start together take turns. */
export function lockState(db: Database): Promise<Tables["state"]> {
  return db.updateTable("state").set("moved", sql`moved`).returningAll().executeTakeFirstOrThrow();
}

/** Connects and migrates. */
export async function openStore(backend: Backend): Promise<Store> {
  const store = new Store(backend);
  try {
    await migrate(store);
    return store;
  } catch (error) {
    await backend.close();
    throw error instanceof Unavailable ? new SettingError(`the database cannot be used: ${error.message}`) : error;
  }
}
