// Judging, ending and tracing tokens.
import { type Command, Option } from "commander";
import { Client } from "../../client/client.ts";
import type { AuditEntry, Page } from "../../protocol/audit.ts";
import { hasJwtForm, isProviderToken } from "../../protocol/exchange.ts";
import type { ActiveResponse } from "../../resource/access.ts";
import { queryString } from "../../resource/owner.ts";
import { decode } from "../../token/decode.ts";
import { EXIT, UsageError } from "../exit.ts";
import { askAsAdmin } from "../find-server.ts";
import { loadCredentials, readToken } from "../input.ts";
import { type AdminOptions, asAdmin, command, credentialsOption, type Paged, paged, reachOf } from "../options.ts";
import { moreLines, print, showTime, table, tree } from "../output.ts";
import { namesOption } from "../repeated-options.ts";
import { type OwnerFlags, ownerOf, personOptions } from "./owners.ts";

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

interface RevokeFlags extends AdminOptions {
  credentials?: string;
  wholeGrant?: boolean;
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
  if (token.length !== 43 && !hasJwtForm(token)) decode(token);
  const client = new Client({ credentials: await loadCredentials(flags.credentials), ...reachOf(flags) });
  await client.revoke(token, { grant: flags.wholeGrant });
  print(flags, { accepted: true }, () => ["The server has accepted the revocation."]);
}

function routeOf({ chain, caller }: AuditEntry): string {
  const stops = chain.map(({ uri, depth }, index) => (depth ? ` (asked ${uri})` : `${index > 0 ? " > " : ""}${uri}`));
  const last = chain.findLast(({ depth }) => !depth);
  return stops.join("") + (last?.uri === caller ? "" : `, shown by ${caller}`);
}

type AuditFlags = AdminOptions & Paged & Partial<OwnerFlags> & { grant?: string; possessor?: string };

async function audit(flags: AuditFlags): Promise<void> {
  const { grant, possessor, credentials, limit, cursor } = flags;
  if ([grant, possessor, credentials].filter((it) => it !== undefined).length !== 1) {
    throw new UsageError("give one of --grant, --possessor and, as a resource owner, --credentials");
  }
  if (credentials === undefined && (flags.idToken ?? flags.refreshToken) !== undefined) {
    throw new UsageError(`${flags.idToken === undefined ? "--refresh-token" : "--id-token"} needs --credentials`);
  }
  const page = await (credentials === undefined
    ? askAsAdmin<Page<AuditEntry>>(flags, `/audit${queryString({ grant, possessor, limit, cursor })}`, {
        items: "array",
      })
    : (await ownerOf({ ...flags, credentials })).audit({ limit, cursor }));
  const rows = page.items.map((it) => [showTime(it.time), it.outcome, it.grant ?? "", it.sub ?? "", routeOf(it)]);
  print(flags, page, () => [
    ...table([["TIME", "OUTCOME", "GRANT", "SUBJECT", "POSSESSORS"], ...rows]),
    ...moreLines(page.next),
  ]);
}

export function addOversight(program: Command): void {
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
    .addOption(new Option("--grant <id>", "as the admin: a grant by its id").conflicts("credentials"))
    .addOption(
      new Option("--sid <id>", "as the admin: repeat a revocation that the log names").conflicts("credentials"),
    )
    .option("--until <time>", "with --sid: the same line's until (default: for ever)")
    .action(revoke);

  const auditing = command(program, "audit", "show where a grant went, or what a possessor or an owner's grants met", [
    "$ audit --grant 3q2-7wAAAAAAAAAAAAAAAA",
    "$ audit --possessor https://photos.example --limit 20",
    "$ audit -c photos.json --id-token id-token.txt",
  ])
    .option("--grant <id>", "the grant's id: its jti, the nonce of the first block")
    .option("--possessor <uri>", "a possessor's URI")
    .addOption(credentialsOption());
  paged(asAdmin(personOptions(auditing))).action(audit);
}
