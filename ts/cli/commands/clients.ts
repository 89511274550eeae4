import { type Command, Option } from "commander";
import type { Credentials } from "../../client/credentials.ts";
import { register } from "../../client/registration.ts";
import type { Page } from "../../protocol/audit.ts";
import { withHttpScheme } from "../../protocol/normal-url.ts";
import { queryString, segment } from "../../resource/owner.ts";
import { adminTokenOf, askAsAdmin, findServer } from "../find-server.ts";
import { type AdminOptions, asAdmin, command, type Paged, paged, seconds } from "../options.ts";
import { print, printPage, printProblem } from "../output.ts";
import { writePrivately } from "../private-files.ts";
import { scopeOption } from "../repeated-options.ts";

interface RegisterFlags extends AdminOptions {
  out: string;
  uri?: string;
  scope?: string;
  name?: string;
  open?: boolean;
  allowBearer?: boolean;
  maxDeferral?: number;
  acceptAnyOrigin?: boolean;
  acceptUnaddressed?: boolean;
}

type Listed = Pick<Credentials, "client_id" | "possessor_uri" | "scope"> & { client_name?: string };

const DEFAULT_SERVER = "http://127.0.0.1:8400";

/** A token is addressed to the origin of the URL that is called, and the two must match letter for letter. */
export function warnUnlessOrigin(uri: string, option: string): void {
  const url = withHttpScheme(uri);
  const origin = /^https?:/i.test(url) && URL.canParse(url) ? new URL(url).origin : undefined;
  if (origin === uri) return;
  printProblem(
    `warning: client.fetch addresses a service by its origin, which ${uri} is not. If this is a service, ` +
      `register it ${origin ? `with ${option} ${origin}` : "under its origin"}, or have its callers pass this URI as recipient.`,
  );
}

async function registerToFile(flags: RegisterFlags): Promise<void> {
  const metadata = {
    possessor_uri: flags.uri,
    scope: flags.scope,
    client_name: flags.name,
    allow_bearer: flags.allowBearer,
    max_deferral: flags.maxDeferral,
    accept_any_origin: flags.acceptAnyOrigin,
    accept_unaddressed: flags.acceptUnaddressed,
  };
  const { issuer, reach } = await findServer(flags, flags.open ? DEFAULT_SERVER : undefined);
  const adminToken = flags.open ? undefined : await adminTokenOf(flags);
  let shown!: Listed;
  await writePrivately(flags.out, false, async () => {
    const credentials = await register(issuer, { adminToken, metadata, ...reach });
    shown = { client_id: credentials.client_id, possessor_uri: credentials.possessor_uri, scope: credentials.scope };
    return `${JSON.stringify(credentials, null, 2)}\n`;
  });
  print(flags, { ...shown, file: flags.out }, () => [
    `Registered ${shown.possessor_uri} as client ${shown.client_id}; its credentials are in ${flags.out}`,
  ]);
  if (flags.uri) warnUnlessOrigin(flags.uri, "--uri");
}

export function addClients(program: Command): void {
  asAdmin(
    command(program, "register", "register a client, and write its credentials file", [
      "$ register --uri https://photos.example --out photos.json",
      '$ register --scope "photos:read photos:print" --name "Print app" --out app.json',
    ]),
  )
    .requiredOption("-o, --out <file>", "the credentials file to create")
    .option("--uri <uri>", "its URI; for a service, the origin that it is called at")
    .addOption(scopeOption("what it may be granted"))
    .option("--name <name>", "a name for people")
    .option("--max-deferral <time>", "let it defer chains as jobs, for at most this long", seconds)
    .option("--allow-bearer", "give it bearer grants, addressed straight to a resource")
    .option("--accept-any-origin", "let it accept chains that the server did not begin")
    .option("--accept-unaddressed", "let it accept blocks that name no recipient")
    .addOption(
      new Option("--open", "use open registration, without the admin token").conflicts([
        "uri",
        "scope",
        "allowBearer",
        "maxDeferral",
        "acceptAnyOrigin",
        "acceptUnaddressed",
      ]),
    )
    .action(registerToFile);

  const clients = program.command("clients").description("list or delete registered clients");
  const list = command(clients, "list", "list the clients", ["$ clients", "$ clients --json --limit 1000"], true);
  paged(asAdmin(list)).action(async (flags: AdminOptions & Paged) => {
    const query = queryString({ limit: flags.limit, cursor: flags.cursor });
    const page = await askAsAdmin<Page<Listed>>(flags, `/clients${query}`, { items: "array" });
    const rowOf = (it: Listed) => [it.client_id, it.possessor_uri, it.scope ?? "", it.client_name ?? ""];
    printPage(flags, page, ["CLIENT ID", "URI", "SCOPE", "NAME"], rowOf);
  });
  asAdmin(
    command(clients, "delete <client-id>", "delete a client, ending every chain that it is in", [
      "$ clients delete 5f0c…",
    ]),
  ).action(async (id: string, flags: AdminOptions) => {
    await askAsAdmin(flags, segment(id), "no content", { method: "DELETE" }, "registration_endpoint");
    print(flags, { deleted: id }, () => [`Deleted ${id}`]);
  });
}
