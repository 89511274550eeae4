// Getting, extending and reading tokens, as a possessor.
import { type Command, Option } from "commander";
import { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { requireMember, requireSuccess } from "../../client/oauth/transport.ts";
import { narrowing } from "../../client/requests/hand-over.ts";
import { GRANT_TYPES } from "../../protocol/names.ts";
import { withHttpScheme } from "../../protocol/normal-url.ts";
import { requireWebUrl, targetOf } from "../../protocol/urls.ts";
import { decode } from "../../token/decode.ts";
import { Possessor } from "../../token/possessor.ts";
import { UsageError } from "../exit.ts";
import { loadCredentials, readObject, readToken } from "../input.ts";
import { command, credentialsOption, type Remote, reachOf, remote, seconds } from "../options.ts";
import { type Format, print, tree } from "../output.ts";
import { filesOption, namesOption, scopeOption } from "../repeated-options.ts";

interface ExtendFlags extends Format {
  credentials: string;
  to?: string;
  finish?: boolean;
  url?: string;
  method?: string;
  scope?: string;
  lifetime?: number;
  audience?: string[];
  claims?: string[];
  seal?: string[];
  reader?: string[];
}

async function extend(file: string | undefined, flags: ExtendFlags): Promise<void> {
  const url = flags.url === undefined ? undefined : requireWebUrl(withHttpScheme(flags.url), "--url");
  const recipient = flags.finish ? undefined : (flags.to ?? url?.origin);
  if (recipient === undefined && !flags.finish)
    throw new UsageError("say who gets the token with --to or --url, or use --finish");
  if (flags.method !== undefined && !url) throw new UsageError("--method needs --url");
  if (flags.reader && flags.seal === undefined) throw new UsageError("--reader needs --seal");
  const { possessor_uri: uri, possessor_key: key } = await loadCredentials(flags.credentials);
  let draft = new Possessor({ uri, key }).extend(await readToken(file));
  const binding = url && { htm: (flags.method ?? "GET").toUpperCase(), htu: targetOf(url) };
  const own = {
    ...binding,
    ...narrowing({ scope: flags.scope, lifetime: flags.lifetime, audience: flags.audience }, Date.now()),
  };
  if (Object.keys(own).length > 0) draft = draft.claims(own);
  for (const path of flags.claims ?? []) draft = draft.claims(await readObject(path));
  for (const path of flags.seal ?? []) draft = draft.seal(await readObject(path), { readers: flags.reader ?? [] });
  const token = recipient === undefined ? draft.finish() : draft.to(recipient);
  print(flags, { token }, () => [token]);
}

export function addTokens(program: Command): void {
  remote(command(program, "token", "get a grant", ["$ token -c app.json --scope photos:read > grant.txt"]))
    .addOption(credentialsOption().makeOptionMandatory())
    .addOption(scopeOption("some of the registered scopes, in place of all"))
    .addOption(namesOption("--resource <uri>", "a service that the grant may reach, in place of any"))
    .action(async (flags: Remote & { credentials: string; scope?: string; resource?: string[] }) => {
      const oauth = new OAuthClient({
        credentials: await loadCredentials(flags.credentials),
        ...reachOf(flags),
        failsFast: true,
      });
      const form = { grant_type: GRANT_TYPES.clientCredentials, scope: flags.scope, resource: flags.resource };
      const answer = requireSuccess(await oauth.post("token_endpoint", form), { access_token: "string" });
      print(flags, answer.body, () => [requireMember(answer, "access_token")]);
    });

  command(program, "extend [file]", "add a block to the token in a file or on standard input", [
    "$ token -c app.json | $ extend -c app.json --url https://photos.example/albums/42",
    "$ extend grant.txt -c app.json --to https://photos.example --claims claims.json",
  ])
    .addOption(credentialsOption().makeOptionMandatory())
    .option("--to <uri>", "the recipient (default: the origin of --url)")
    .addOption(new Option("--finish", "name no recipient, to introspect the token oneself").conflicts("to"))
    .option("--url <url>", "the request that the block is for")
    .option("--method <method>", "that request's method (default: GET)")
    .addOption(scopeOption("the scopes to narrow the chain to"))
    .option("--lifetime <time>", "how long the chain lasts at most (default: 5m)", seconds)
    .addOption(namesOption("--audience <uri>", "who may get the token after the recipient"))
    .addOption(filesOption("--claims <file>", "add a JSON object of claims"))
    .addOption(filesOption("--seal <file>", "add a JSON object of claims, encrypted"))
    .addOption(namesOption("--reader <uri>", "who may read all the sealed claims"))
    .action(extend);

  command(program, "inspect [file]", "show what a token says, without checking any of it", [
    "$ inspect token.txt",
  ]).action(async (file: string | undefined, flags: Format) => {
    const decoded = decode(await readToken(file));
    print(flags, decoded, () => [
      `UNVERIFIED ${decoded.kind}: anybody could have written this. To check it, use "verify".`,
      ...tree(decoded.blocks),
      ...(decoded.asked ? [`It asks ${decoded.asked}`] : []),
    ]);
  });
}
