import type { Command } from "commander";
import type { AuditEntry, Page } from "../../protocol/audit.ts";
import { queryString } from "../../resource/owner.ts";
import { UsageError } from "../exit.ts";
import { askAsAdmin } from "../find-server.ts";
import { type AdminOptions, asAdmin, command, credentialsOption, type Paged, paged } from "../options.ts";
import { printPage, showTime } from "../output.ts";
import { type OwnerFlags, ownerOf, personOptions } from "./owners.ts";

function routeOf({ chain, caller, deferred_at }: AuditEntry): string {
  const stops = chain.map(({ uri, depth }, index) => (depth ? ` (asked ${uri})` : `${index > 0 ? " > " : ""}${uri}`));
  const last = chain.findLast(({ depth }) => !depth);
  const deferred = deferred_at === undefined ? "" : `, deferred at ${showTime(deferred_at)}`;
  return stops.join("") + (last?.uri === caller ? "" : `, shown by ${caller}`) + deferred;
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
  const rowOf = (it: AuditEntry) => [showTime(it.time), it.outcome, it.grant ?? "", it.sub ?? "", routeOf(it)];
  printPage(flags, page, ["TIME", "OUTCOME", "GRANT", "SUBJECT", "POSSESSORS"], rowOf);
}

export function addAudit(program: Command): void {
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
