// What a resource owner does, through a resource server's credentials.
import { type Command, Option } from "commander";
import { OAuthClient } from "../../client/oauth/oauth-client.ts";
import type { Policy, PolicyTerms } from "../../protocol/uma.ts";
import { Owner } from "../../resource/owner.ts";
import { splitScope } from "../../token/narrowing.ts";
import { UsageError } from "../exit.ts";
import { loadCredentials, readJson, readToken } from "../input.ts";
import { command, credentialsOption, type Paged, paged, type Remote, reachOf, remote } from "../options.ts";
import { print, printPage, showTime, table } from "../output.ts";
import { filesOption, namesOption, scopeOption } from "../repeated-options.ts";

export interface OwnerFlags extends Remote {
  credentials: string;
  idToken?: string;
  refreshToken?: string;
}

export const personOptions = (created: Command): Command =>
  created
    .option("--id-token <file>", "act for the person of this ID token (default: the resource server itself)")
    .addOption(new Option("--refresh-token <file>", "act for the person of this refresh token").conflicts("idToken"));

export async function ownerOf(flags: OwnerFlags): Promise<Owner> {
  const { credentials, idToken, refreshToken } = flags;
  const oauth = new OAuthClient({
    credentials: await loadCredentials(credentials),
    ...reachOf(flags),
    failsFast: true,
  });
  if (idToken !== undefined) return new Owner(oauth, { idToken: await readToken(idToken) });
  return new Owner(oauth, refreshToken === undefined ? undefined : { refreshToken: await readToken(refreshToken) });
}

function subcommand(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  return personOptions(
    remote(command(parent, usage, description, examples)).addOption(credentialsOption().makeOptionMandatory()),
  );
}

/** A command that does one thing to one id. */
function byId(
  parent: Command,
  name: string,
  description: string,
  done: string,
  act: (owner: Owner, id: string) => Promise<unknown>,
): void {
  subcommand(parent, `${name} <id>`, description, `$ ${parent.name()} ${name} 5f0c… -c photos.json`).action(
    async (id: string, flags: OwnerFlags) => {
      const result = await act(await ownerOf(flags), id);
      print(flags, result ?? { id }, () => [`${done} ${id}`]);
    },
  );
}

function addResources(resources: Command): void {
  subcommand(resources, "list", "list the owner's resources", "$ resources list -c photos.json").action(
    async (flags: OwnerFlags) => {
      const owner = await ownerOf(flags);
      const all = [];
      for (const id of await owner.resources()) all.push(await owner.resource(id));
      const rows = all.map(({ _id, resource_scopes, name = "" }) => [_id, resource_scopes.join(" "), name]);
      print(flags, all, () => table([["ID", "SCOPES", "NAME"], ...rows]));
    },
  );
  subcommand(
    resources,
    "add",
    "register a resource, and print its id",
    '$ resources add -c photos.json --name Holiday --scope "view print"',
  )
    .addOption(scopeOption("its scopes").makeOptionMandatory())
    .option("--name <name>", "a name for people")
    .action(async (flags: OwnerFlags & { scope: string; name?: string }) => {
      const _id = await (await ownerOf(flags)).addResource({
        resource_scopes: splitScope(flags.scope),
        name: flags.name,
      });
      print(flags, { _id }, () => [_id]);
    });
  byId(resources, "remove", "remove a resource, with its policies", "Removed", (owner, id) => owner.removeResource(id));
}

interface PolicyFlags extends OwnerFlags {
  resource: string;
  scope: string;
  client?: string[];
  claims?: string[];
  anyone?: true;
  onRequest?: true;
}

async function addPolicy(flags: PolicyFlags): Promise<void> {
  const { resource, scope, client, anyone, onRequest } = flags;
  const claims = flags.claims && (await Promise.all(flags.claims.map(readJson))).flat();
  const who = Object.entries({ clients: client, claims, anyone, on_request: onRequest }).filter(([, value]) => value);
  if (who.length === 0) throw new UsageError("say who gets access: --client, --claims, --on-request or --anyone");
  const terms: PolicyTerms = { resource_id: resource, scopes: splitScope(scope), ...Object.fromEntries(who) };
  const policy = await (await ownerOf(flags)).addPolicy(terms);
  print(flags, policy, () => [policy.id]);
}

function addPolicies(policies: Command): void {
  paged(subcommand(policies, "list", "list the owner's policies", "$ policies list -c photos.json"))
    .option("--resource <id>", "only those of one resource")
    .action(async (flags: OwnerFlags & Paged & { resource?: string }) => {
      const { resource: resource_id, limit, cursor } = flags;
      const page = await (await ownerOf(flags)).policies({ resource_id, limit, cursor });
      const rowOf = ({ id, resource_id, scopes, ...who }: Policy) => [
        id,
        resource_id,
        scopes.join(" "),
        JSON.stringify(who),
      ];
      printPage(flags, page, ["ID", "RESOURCE", "SCOPES", "WHO"], rowOf);
    });
  subcommand(
    policies,
    "add",
    "say who gets which scopes of a resource, and print the policy's id",
    "$ policies add -c photos.json --resource 5f0c… --scope view --client https://app.example",
    "$ policies add -c photos.json --resource 5f0c… --scope view --claims over-18.json",
  )
    .requiredOption("--resource <id>", "the resource")
    .addOption(scopeOption("its scopes").makeOptionMandatory())
    .addOption(namesOption("--client <id>", "a client's id or URI"))
    .addOption(filesOption("--claims <file>", "conditions on the requesting party, as JSON; all must hold"))
    .option("--anyone", "every registered client")
    .option("--on-request", "give nothing, but let those who meet the rest ask")
    .action(addPolicy);
  byId(policies, "withdraw", "withdraw a policy, ending the tokens that it gave", "Withdrew", (owner, id) =>
    owner.withdrawPolicy(id),
  );
}

function addRequests(requests: Command): void {
  paged(subcommand(requests, "list", "list the requests that wait", "$ requests list -c photos.json")).action(
    async (flags: OwnerFlags & Paged) => {
      const page = await (await ownerOf(flags)).requests({ limit: flags.limit, cursor: flags.cursor });
      printPage(flags, page, ["ID", "TIME", "RESOURCE", "SCOPES", "CLIENT", "PERSON"], (it) => {
        const person = it.sub === undefined ? "(anyone who uses the client)" : `${it.email ?? it.sub} at ${it.sub_iss}`;
        return [it.id, showTime(it.requested_at), it.resource_id, it.scopes.join(" "), it.client_uri, person];
      });
    },
  );
  byId(requests, "approve", "turn a request into a policy", "Approved", (owner, id) => owner.approve(id));
  byId(requests, "deny", "refuse a request, for a week", "Denied", (owner, id) => owner.deny(id));
}

function addPage(program: Command): void {
  subcommand(
    program,
    "page",
    "as an owner: print a link to the owner's page, good once for five minutes",
    "$ page -c photos.json --id-token owner.jwt",
  )
    .option("--return-url <url>", "where the page links back to")
    .action(async (flags: OwnerFlags & { returnUrl?: string }) => {
      const url = await (await ownerOf(flags)).pageUrl({ returnUrl: flags.returnUrl });
      print(flags, { url }, () => [url]);
    });
}

export function addOwners(program: Command): void {
  addPage(program);
  addResources(program.command("resources").description("as an owner: list, add or remove resources"));
  addPolicies(program.command("policies").description("as an owner: list, add or withdraw policies"));
  addRequests(program.command("requests").description("as an owner: list, approve or deny strangers' requests"));
}
