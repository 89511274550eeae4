// Noticing that a client still uses a key or a secret that has been replaced, so that it and the admin hear in time.
import { keyIdOf } from "../../../token/fields.ts";
import type { Layout } from "../../../token/layout.ts";
import type { Log } from "../../support/log.ts";
import type { AuthenticatedClient, StoredClient } from "./client.ts";
import { endOfVersion } from "./client-secrets.ts";
import type { ClientRegistry } from "./registry.ts";

export type GraceWatch = ReturnType<typeof createGraceWatch>;

export function createGraceWatch(registry: ClientRegistry, clock: () => number, log: Log) {
  function noted({ id, uri }: StoredClient, uses: "key" | "secret", until: number | null | undefined): number {
    if (!until) return Number.POSITIVE_INFINITY;
    const details = { client_id: id, possessor_uri: uri, uses, until: new Date(until).toISOString() };
    log.seldom(`${id} ${uses}`, "old_credentials_in_use", details);
    return until;
  }

  return {
    /** An app seldom calls the server, so its old key shows only in the chains that others bring. */
    noteKeysIn(bytes: Uint8Array, { blocks }: Layout): void {
      const clients = registry.clientsIfAnyInGrace;
      for (const block of clients ? blocks : []) {
        const client = clients?.get(block.uri);
        if (client) noted(client, "key", client.keys.find(({ id }) => id === keyIdOf(bytes, block))?.until);
      }
    },

    /** The seconds until the client's secret, or the key that it names, ends. It is 0 only for a key that is not live. */
    async secondsLeft(client: AuthenticatedClient, keyId: number | undefined): Promise<number> {
      let end = noted(client, "secret", endOfVersion(client.secrets, client.secretVersion));
      if (keyId !== undefined) {
        const current = await registry.byId(client.id);
        const key = await registry.findIn(current, ({ keys }) => keys.find(({ id }) => id === keyId));
        if (!key) log.seldom(client.id, "ended_key_in_use", { client_id: client.id, possessor_uri: client.uri });
        if (!key) return 0;
        end = Math.min(end, noted(client, "key", key.until));
      }
      return Math.max(1, Math.ceil((end - clock()) / 1000));
    },
  };
}
