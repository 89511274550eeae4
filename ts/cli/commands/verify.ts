import type { Command } from "commander";
import type { ActiveResponse } from "../../resource/access.ts";
import { EXIT } from "../exit.ts";
import { askAsAdmin } from "../find-server.ts";
import { readToken } from "../input.ts";
import { type AdminOptions, asAdmin, command } from "../options.ts";
import { print, showTime, table, tree } from "../output.ts";
import { namesOption } from "../repeated-options.ts";

type ExplainedVerdict = { caller?: string } & (
  | ({ active: true } & ActiveResponse)
  | { active: false; reason: string; detail: string }
);

function verdictLines(verdict: ExplainedVerdict): string[] {
  if (!verdict.active) return [`NOT ACTIVE: ${verdict.reason}: ${verdict.detail}`];
  const { caller, exp, sub, scope, jti, permissions, chain } = verdict;
  const facts = Object.entries({
    subject: sub,
    scope,
    permissions: permissions && JSON.stringify(permissions),
    grant: jti,
  });
  const rows = facts.flatMap(([name, value]) => (value ? [[name, value]] : []));
  return [
    `ACTIVE for ${caller} until ${showTime(1000 * exp)}`,
    ...(rows.length > 0 ? table(rows) : []),
    ...tree(chain),
  ];
}

export function addVerify(program: Command): void {
  asAdmin(
    command(program, "verify [file]", "as the admin, get the server's verdict and its reason, spending nothing", [
      "$ verify token.txt",
    ]),
  )
    .option("--caller <uri>", "who would ask (default: whoever the token is left with)")
    .addOption(namesOption("--understands <claim>", "a crit claim that the caller checks"))
    .action(async (file: string | undefined, flags: AdminOptions & { caller?: string; understands?: string[] }) => {
      const json = { token: await readToken(file), caller: flags.caller, understands: flags.understands };
      const verdict = await askAsAdmin<ExplainedVerdict>(flags, "/verify", { active: "boolean" }, { json });
      print(flags, verdict, () => verdictLines(verdict));
      if (!verdict.active) process.exitCode = EXIT.refused;
    });
}
