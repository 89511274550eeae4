// Rotating the server's own keys.
import type { Log } from "../../support/log.ts";
import { ISSUER, MASTER } from "./client.ts";
import { replaceKey } from "./keys.ts";
import type { ClientRegistry } from "./registry.ts";

export type ServerKeys = ReturnType<typeof createServerKeys>;

export const createServerKeys = (registry: ClientRegistry, clock: () => number, log: Log) => ({
  async rotateIssuerKey(grace: number): Promise<void> {
    const issuer = { id: ISSUER, uri: "" };
    await registry.commitChange(ISSUER, (db) => replaceKey(db, registry.masterKeys, issuer, clock(), 1000 * grace));
    log("info", "issuer_key_rotated", { grace });
  },

  async rotateMasterKey(key: string, grace: number): Promise<void> {
    await registry.commitChange(MASTER, (db) => registry.masterKeys.rotate(db, key, clock(), 1000 * grace));
    log("info", "master_key_rotated", { grace });
  },
});
