import { existsSync } from "node:fs";
import type { Command } from "commander";
import { databaseIn } from "../data-folder.ts";
import { UsageError } from "../exit.ts";
import { command, dataOption } from "../options.ts";
import { type Format, print, table } from "../output.ts";
import { databaseOption, urlOf } from "./serve.ts";

async function move(path: string, url: string): Promise<Record<string, number>> {
  if (!existsSync(path)) throw new UsageError(`there is no database at ${path}`);
  const { openStore } = await import("../../server/store/store.ts");
  const { sqliteBackend } = await import("../../server/store/drivers/sqlite-backend.ts");
  const { openPostgres } = await import("../../server/store/drivers/postgres.ts");
  const { moveStore } = await import("../../server/store/move.ts");
  const source = await openStore(sqliteBackend(path, true));
  try {
    const target = await openPostgres(url, { timeout: 600 });
    return await moveStore(source, target).finally(() => target.close());
  } finally {
    await source.close();
  }
}

export function addMove(program: Command): void {
  command(program, "move", "move a stopped SQLite server's data to an empty PostgreSQL database", [
    "$ move --data /var/lib/uma-macaroons --database postgres://uma@db.internal/uma",
  ])
    .addOption(dataOption())
    .addOption(databaseOption("the database to move to"))
    .action(async (options: Format & { data: string }, created: Command) => {
      const url = await urlOf(created, "database");
      if (url === undefined)
        throw new UsageError(
          "name the database with --database, UMA_MACAROONS_DATABASE or UMA_MACAROONS_DATABASE_FILE",
        );
      const counts = await move(databaseIn(options.data), url);
      print(options, counts, () => [
        ...table([["TABLE", "ROWS"], ...Object.entries(counts).map(([name, count]) => [name, String(count)])]),
        "Moved. Start the server with --database, the same issuer and the same master key.",
      ]);
    });
}
