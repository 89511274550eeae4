#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { messageOf } from "../protocol/option-errors.ts";
import { VERSION } from "../server/support/version.ts";
import { addApply } from "./commands/apply.ts";
import { addAudit } from "./commands/audit.ts";
import { addClients } from "./commands/clients.ts";
import { addMove } from "./commands/move.ts";
import { addOwners } from "./commands/owners.ts";
import { addProviders } from "./commands/providers.ts";
import { addRevoke } from "./commands/revoke.ts";
import { addRotate } from "./commands/rotate.ts";
import { addServe } from "./commands/serve.ts";
import { addSidecar } from "./commands/sidecar.ts";
import { addTokens } from "./commands/tokens.ts";
import { addVerify } from "./commands/verify.ts";
import { EXIT, exitCodeOf, UsageError } from "./exit.ts";
import { sourceOf } from "./options.ts";
import { printProblem } from "./output.ts";
import { refuseRepeats } from "./repeated-options.ts";

const HELP = `
Examples:
  uma-macaroons serve
  uma-macaroons register --scope photos:read --out app.json
  uma-macaroons token -c app.json | uma-macaroons inspect

Tokens and secrets come from files, standard input or the environment, never from arguments.
The admin token is UMA_MACAROONS_ADMIN_TOKEN, or the file admin-token in --data.
For each variable with a secret, the same name with _FILE names a file that holds it.

Exit codes: 0 done, 1 refused or not active, 2 wrong argument, file or setting, 3 server unavailable.`;

let running: Command | undefined;

async function main(args: string[]): Promise<void> {
  if (args.some((argument) => /\bum_[\w-]{40}|\beyJ[\w-]{10,}\.eyJ/.test(argument))) {
    throw new UsageError(
      "a token in an argument is seen by other users and kept in the shell's history; use a file or standard input",
    );
  }
  const program = new Command("uma-macaroons")
    .description("Chained tokens that prove every hop")
    .version(VERSION)
    .addHelpText("after", HELP)
    .configureOutput({ outputError: printProblem })
    .hook("preAction", (_, command) => {
      running = command;
    })
    .exitOverride();
  for (const add of [
    addServe,
    addSidecar,
    addClients,
    addApply,
    addTokens,
    addVerify,
    addProviders,
    addRevoke,
    addAudit,
    addRotate,
    addOwners,
    addMove,
  ])
    add(program);
  refuseRepeats(program);
  await program.parseAsync(args, { from: "user" });
}

// As when the output goes to `head`.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await main(process.argv.slice(2));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  } else {
    const { name, code } = error as Error & { code?: string };
    const message = messageOf(error as Error, (option) => sourceOf(option, running));
    printProblem(`error: ${name === "MacaroonError" ? `${code}: ` : ""}${message}`);
    process.exitCode = exitCodeOf(error);
  }
}
