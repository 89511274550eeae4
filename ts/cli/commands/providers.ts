import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { TokenCheck, TokenUse } from "../../protocol/exchange.ts";
import { EXIT, UsageError } from "../exit.ts";
import { askAsAdmin } from "../find-server.ts";
import { readToken } from "../input.ts";
import { type AdminOptions, asAdmin, command } from "../options.ts";
import { print, table } from "../output.ts";

function factLines(facts: Record<string, string | undefined>): string[] {
  const rows = Object.entries(facts).flatMap(([name, value]) => (value ? [[`  ${name}`, value]] : []));
  return rows.length > 0 ? table(rows) : [];
}

function useLines(kind: string, use: TokenUse): string[] {
  if (!use.accepted) return [`REFUSED as ${kind}: ${use.reason}`];
  const facts = factLines({
    [use.sub_iss ? "person" : "program"]: use.sub_iss ? `${use.sub} at ${use.sub_iss}` : use.sub,
    scope: use.scope ?? (use.dropped_scopes?.length === 0 ? "none; see scopes_at and default_scopes" : undefined),
    "not registered": use.dropped_scopes?.join(" "),
    claims: use.claims && JSON.stringify(use.claims),
    services: use.services && JSON.stringify(use.services),
  });
  return [`ACCEPTED as ${kind}, from ${use.client}`, ...facts];
}

function checkLines({ issuer, audiences, access_token, id_token }: TokenCheck): string[] {
  const asAccessToken = useLines("an access token", access_token);
  if (access_token.accepted) return asAccessToken;
  const stated = factLines({ "its issuer": issuer, "its audiences": audiences && JSON.stringify(audiences) });
  return [...asAccessToken, ...stated, ...useLines("an ID token", id_token)];
}

async function check(file: string | undefined, flags: AdminOptions & { client?: string }): Promise<void> {
  // The usual error names the file, which here may be an opaque token.
  if (file !== undefined && file !== "-" && !existsSync(file))
    throw new UsageError("there is no such file; give the token in a file or on standard input");
  const json = { token: await readToken(file), client: flags.client };
  const result = await askAsAdmin<TokenCheck>(flags, "/providers/check", {}, { json });
  print(flags, result, () => checkLines(result));
  if (!result.access_token.accepted && !result.id_token.accepted) process.exitCode = EXIT.refused;
}

export function addProviders(program: Command): void {
  const providers = program.command("providers").description("try the server's providers, as the admin");
  asAdmin(
    command(providers, "check [file]", "say what the server would make of a provider's token, storing nothing", [
      "$ providers check token.jwt",
    ]),
  )
    .option("--client <uri>", "who would present it (default: the first that its audience names)")
    .action(check);
}
