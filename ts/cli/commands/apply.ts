import type { Command } from "commander";
import type { ApplyFlags } from "../apply/run.ts";
import { asAdmin, command } from "../options.ts";

const FILE_HELP = `
The file is a JSON list. Each entry has a registration's members, and the file for a new client's credentials:
  [{ "possessor_uri": "https://app.example", "scope": "photos:read", "credentials_file": "secrets/app.json" }]`;

export function addApply(program: Command): void {
  asAdmin(
    command(program, "apply <file>", "make the registrations match a file", [
      "$ apply clients.json --dry-run",
      "$ apply clients.json --prune",
    ]),
  )
    .option("--dry-run", "show the plan, and change nothing")
    .option("--prune", "delete the clients that the file lacks, except those whose URI the server chose")
    .addHelpText("after", FILE_HELP)
    // It loads the server's schemas, which would slow the start of every other command.
    .action(async (path: string, flags: ApplyFlags) => (await import("../apply/run.ts")).apply(path, flags));
}
