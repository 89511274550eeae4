import { join } from "node:path";
import type { Command } from "commander";
import { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { canonicalMasterKey } from "../../server/support/master-key-text.ts";
import { generateKey } from "../../token/random.ts";
import { readSecret, SECRETS, splitKeys } from "../data-folder.ts";
import { UsageError } from "../exit.ts";
import { adminTokenOf, askAsAdmin, connectAsAdmin, type FoundServer, findServer, isSameUrl } from "../find-server.ts";
import { loadCredentials } from "../input.ts";
import { type AdminOptions, asAdmin, command, credentialsOption, type Remote, reachOf, seconds } from "../options.ts";
import { print } from "../output.ts";
import { writePrivately } from "../private-files.ts";
import { readSecretVariable, sourceOfSecret } from "../secret-variables.ts";

interface Grace {
  grace: number;
}

interface ClientFlags extends AdminOptions, Grace {
  credentials: string;
  admin?: boolean;
}

const ROTATED = { grace: "number" } as const;
const NEW_MASTER_KEY = "UMA_MACAROONS_NEW_MASTER_KEY";

function report(flags: Remote & Grace, what: string, ...advice: string[]): void {
  const ending = flags.grace === 0 ? "The old one has ended." : `The old one works for ${flags.grace} more seconds.`;
  print(flags, { rotated: what, grace: flags.grace }, () => [`Rotated the ${what}. ${ending}`, ...advice]);
}

/** On disk before the server has it: a master key that is lost takes every other key with it. */
async function newMasterKeyIn(folder: string): Promise<string> {
  const kept = sourceOfSecret(SECRETS["master-key"]) === undefined ? await readSecret(folder, "master-key") : undefined;
  if (!kept)
    throw new UsageError(
      `the master key is not kept in ${folder}; store a new one safely, and give it in ${NEW_MASTER_KEY}`,
    );
  const key = generateKey();
  await writePrivately(join(folder, "master-key"), true, () => `${[key, ...splitKeys(kept)].join("\n")}\n`);
  return key;
}

/** Makes `created` a command that replaces something of a possessor's, at the server and in its credentials file. */
function rotatesInFile(created: Command, what: string, method: "rotateKey" | "rotateSecret"): void {
  asAdmin(created)
    .addOption(credentialsOption().makeOptionMandatory())
    .option("--admin", "use the admin token, as when a thief has replaced the file's registration token")
    .action(async (flags: ClientFlags) => {
      if (flags.credentials === "-") throw new UsageError(`the credentials must be a file, to take the new ${what}`);
      const credentials = await loadCredentials(flags.credentials);
      const isNamed = flags.admin || flags.issuerArgument !== undefined;
      const reach = isNamed ? await reachOfSameServer(credentials.issuer, flags) : reachOf(flags);
      const adminToken = flags.admin ? await adminTokenOf(flags) : undefined;
      const oauth = new OAuthClient({ credentials, ...reach, failsFast: true });
      await writePrivately(
        flags.credentials,
        true,
        async () => `${JSON.stringify(await oauth[method]({ grace: flags.grace }, adminToken), null, 2)}\n`,
      );
      report(flags, what, `Restart whatever has loaded ${flags.credentials} and does not read it again.`);
    });
}

/** A credentials file that has been in other hands must not choose where the admin token goes. */
async function reachOfSameServer(issuer: string, flags: ClientFlags): Promise<FoundServer["reach"]> {
  const found = await findServer(flags);
  if (isSameUrl(found.issuer, issuer)) return found.reach;
  throw new UsageError(
    `${flags.credentials} names another server than --issuer or --data does; if the file is right, give its issuer in --issuer`,
  );
}

export function addRotate(program: Command): void {
  const rotate = program
    .command("rotate")
    .description("replace a client's key or secret, the issuer's key or the master key");
  const subcommand = (name: string, description: string, examples: string[]): Command =>
    command(rotate, name, description, examples).option(
      "--grace <time>",
      "how long the old one works; 0 ends it now",
      seconds,
      86_400,
    );

  rotatesInFile(
    subcommand("key", "replace a client's key, in its credentials file too", [
      "$ rotate key -c photos.json --grace 1h",
    ]),
    "possessor key",
    "rotateKey",
  );

  rotatesInFile(
    subcommand("secret", "replace a client's secret and registration token, in its credentials file too", [
      "$ rotate secret -c photos.json --grace 1h",
      "$ rotate secret -c leaked.json --grace 0 --admin",
    ]),
    "client secret",
    "rotateSecret",
  );

  asAdmin(
    subcommand("issuer", "replace the key that signs grants", ["$ rotate issuer", "$ rotate issuer --grace 0"]),
  ).action(async (flags: AdminOptions & Grace) => {
    await askAsAdmin(flags, "/issuer-key", ROTATED, { json: { grace: flags.grace } });
    report(flags, "issuer key");
  });

  asAdmin(
    subcommand("master", "replace the key that encrypts the stored keys", [
      "$ rotate master",
      `${NEW_MASTER_KEY}=$(cat new-key) uma-macaroons rotate master`,
    ]),
  ).action(async (flags: AdminOptions & Grace) => {
    const given = await readSecretVariable(NEW_MASTER_KEY);
    const ask = await connectAsAdmin(flags);
    // A server of release 0.1 takes only base64url.
    const key = given === undefined ? await newMasterKeyIn(flags.data) : (canonicalMasterKey(given) ?? given);
    await ask("/master-key", ROTATED, { json: { key, grace: flags.grace } });
    report(
      flags,
      "master key",
      "Every node needs the new key from then on. Keep the old one as long as backups from before.",
    );
  });
}
