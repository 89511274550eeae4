import { join } from "node:path";
import type { Command } from "commander";
import { Account } from "../../client/account.ts";
import { generateKey } from "../../token/random.ts";
import { readSecret, SECRETS, splitKeys } from "../data-folder.ts";
import { UsageError } from "../exit.ts";
import { loadCredentials } from "../input.ts";
import {
  type AdminOptions,
  asAdmin,
  askAsAdmin,
  command,
  credentialsOption,
  type Remote,
  remote,
  seconds,
} from "../options.ts";
import { print } from "../output.ts";
import { writePrivately } from "../private-files.ts";

interface Grace {
  grace: number;
}

const NEW_MASTER_KEY = "UMA_MACAROONS_NEW_MASTER_KEY";

function report(flags: Remote & Grace, what: string, ...advice: string[]): void {
  const ending = flags.grace === 0 ? "The old one has ended." : `The old one works for ${flags.grace} more seconds.`;
  print(flags, { rotated: what, grace: flags.grace }, () => [`Rotated the ${what}. ${ending}`, ...advice]);
}

/** On disk before the server has it: a master key that is lost takes every other key with it. */
async function newMasterKeyIn(folder: string): Promise<string> {
  const kept = process.env[SECRETS["master-key"]] === undefined ? await readSecret(folder, "master-key") : undefined;
  if (!kept)
    throw new UsageError(
      `the master key is not kept in ${folder}; store a new one safely, and give it in ${NEW_MASTER_KEY}`,
    );
  const key = generateKey();
  await writePrivately(join(folder, "master-key"), true, () => `${[key, ...splitKeys(kept)].join("\n")}\n`);
  return key;
}

export function addRotate(program: Command): void {
  const rotate = program.command("rotate").description("replace a possessor's key, the issuer's key or the master key");
  const subcommand = (name: string, description: string, examples: string[]): Command =>
    command(rotate, name, description, examples).option(
      "--grace <time>",
      "how long the old key works; 0 ends it now",
      seconds,
      86_400,
    );

  remote(
    subcommand("key", "replace a possessor's key, in its credentials file too", [
      "$ rotate key -c photos.json --grace 1h",
    ]),
  )
    .addOption(credentialsOption().makeOptionMandatory())
    .action(async (flags: Remote & Grace & { credentials: string }) => {
      if (flags.credentials === "-") throw new UsageError("the credentials must be a file, to take the new key");
      const account = new Account({
        credentials: await loadCredentials(flags.credentials),
        allowHttp: flags.allowHttp,
      });
      await writePrivately(
        flags.credentials,
        true,
        async () => `${JSON.stringify(await account.rotateKey({ grace: flags.grace }), null, 2)}\n`,
      );
      report(flags, "possessor key", `Restart whatever has loaded ${flags.credentials}.`);
    });

  asAdmin(
    subcommand("issuer", "replace the key that signs grants", ["$ rotate issuer", "$ rotate issuer --grace 0"]),
  ).action(async (flags: AdminOptions & Grace) => {
    await askAsAdmin(flags, "/issuer-key", { json: { grace: flags.grace } });
    report(flags, "issuer key");
  });

  asAdmin(
    subcommand("master", "replace the key that encrypts the stored keys", [
      "$ rotate master",
      `${NEW_MASTER_KEY}=$(cat new-key) uma-macaroons rotate master`,
    ]),
  ).action(async (flags: AdminOptions & Grace) => {
    const given = process.env[NEW_MASTER_KEY]?.trim();
    await askAsAdmin(flags, "/master-key", {
      json: { key: given ?? (await newMasterKeyIn(flags.data)), grace: flags.grace },
    });
    report(
      flags,
      "master key",
      "Every node needs the new key from then on. Keep the old one as long as backups from before.",
    );
  });
}
