import { type Command, Option } from "commander";
import { Client } from "../../client/client.ts";
import { hasJwtForm, isProviderToken } from "../../protocol/exchange.ts";
import { decode } from "../../token/decode.ts";
import { UsageError } from "../exit.ts";
import { askAsAdmin } from "../find-server.ts";
import { loadCredentials, readToken } from "../input.ts";
import { type AdminOptions, asAdmin, command, credentialsOption, reachOf } from "../options.ts";
import { print } from "../output.ts";

interface RevokeFlags extends AdminOptions {
  credentials?: string;
  wholeGrant?: boolean;
  opaque?: boolean;
  grant?: string;
  sid?: string;
  until?: string;
}

async function revoke(file: string | undefined, flags: RevokeFlags): Promise<void> {
  const { grant, sid, until } = flags;
  if ([file, grant, sid].filter((it) => it !== undefined).length > 1) {
    throw new UsageError("give only one of a token, --grant and --sid");
  }
  if (until !== undefined && sid === undefined) throw new UsageError("--until needs --sid");
  if (sid !== undefined) {
    const ended = await askAsAdmin(flags, "/revoke", { sid: "string" }, { json: { sid, until } });
    return print(flags, ended, () => [`Revoked the token with the sid ${sid}, with its grants.`]);
  }
  const token = grant === undefined ? await readToken(file) : undefined;
  if (flags.credentials === undefined && token !== undefined && isProviderToken(token)) {
    const expected = { sub_iss: "string", sub: "string" } as const;
    const person = await askAsAdmin<{ sub_iss: string; sub: string }>(flags, "/revoke", expected, { json: { token } });
    return print(flags, person, () => [
      `Revoked the access token of ${person.sub} at ${person.sub_iss}, with its grants.`,
    ]);
  }
  if (flags.credentials === undefined || token === undefined) {
    const block = await askAsAdmin<{ uri: string; nonce: string }>(
      flags,
      "/revoke",
      { uri: "string", nonce: "string" },
      { json: { token, grant } },
    );
    return print(flags, block, () => [`Revoked block ${block.nonce} of ${block.uri}, and every chain that has it.`]);
  }
  // The server says nothing of a token that it does not know, so one that was cut in copying must be caught here.
  if (!flags.opaque && token.length !== 43 && !hasJwtForm(token)) decode(token);
  const client = new Client({ credentials: await loadCredentials(flags.credentials), ...reachOf(flags) });
  await client.revoke(token, { grant: flags.wholeGrant });
  print(flags, { accepted: true }, () => ["The server has accepted the revocation."]);
}

export function addRevoke(program: Command): void {
  asAdmin(
    command(
      program,
      "revoke [file]",
      "end a client's own block or grant or, as the admin, any grant; or a provider's access token",
      ["$ revoke token.txt -c app.json", "$ revoke token.txt", "$ revoke --grant 3q2-7wAAAAAAAAAAAAAAAA"],
    ),
  )
    .addOption(credentialsOption())
    .option("--whole-grant", "with --credentials: the grant, even if the client has a block in the token")
    .option("--opaque", "with --credentials: it is a provider's opaque token, and not a damaged one")
    .addOption(new Option("--grant <id>", "as the admin: a grant by its id").conflicts("credentials"))
    .addOption(
      new Option("--sid <id>", "as the admin: repeat a revocation that the log names").conflicts("credentials"),
    )
    .option("--until <time>", "with --sid: the same line's until (default: for ever)")
    .action(revoke);
}
