import type { Database } from "../../store/schema.ts";
import * as recordTable from "../../store/tables/encrypted-records.ts";
import { decrypt, deriveId, deriveKey, encrypt } from "../../support/secrets.ts";
import type { StorageLimit } from "../clients/storage-limit.ts";

type Kind = "ticket" | "rpt" | "refresh" | "exchange" | "link" | "visit";

/** An owner must reach the page, to withdraw a policy, even when the service is at its storage limit. */
const HEADROOM: Partial<Record<Kind, number>> = { link: 2, visit: 2 };

export type EncryptedRecords = ReturnType<typeof createEncryptedRecords>;

/**
 * Keeps what a secret such as a ticket, an RPT or a refresh token stands for, claims about people included. A
 * record's key comes from that secret itself, so not even the master key opens the record without it.
 */
export function createEncryptedRecords(db: Database, recordsKey: string, storage: StorageLimit, clock: () => number) {
  const idOf = (kind: Kind, secret: string): string => deriveId(recordsKey, `${kind} id ${secret}`);
  const keyOf = (kind: Kind, secret: string): Uint8Array => deriveKey(recordsKey, `${kind} key ${secret}`);

  const readWith =
    (read: typeof recordTable.find) =>
    async <Value>(kind: Kind, secret: string): Promise<Value | undefined> => {
      const row = await read(db, idOf(kind, secret));
      return row && row.until > clock() ? JSON.parse(decrypt(keyOf(kind, secret), kind, row.box)) : undefined;
    };

  return {
    idOf,
    get: readWith(recordTable.find),
    /** Deletes the record too, so only one concurrent caller gets it. */
    take: readWith(recordTable.take),

    async put(clientId: string, kind: Kind, secret: string, value: unknown, seconds: number): Promise<unknown> {
      const box = encrypt(keyOf(kind, secret), kind, JSON.stringify(value));
      const charge = await storage.charge(clientId, box, HEADROOM[kind]);
      return recordTable.put(db, { id: idOf(kind, secret), box, until: clock() + 1000 * seconds, ...charge });
    },

    prolong: (kind: Kind, secret: string, seconds: number): Promise<unknown> =>
      recordTable.prolong(db, idOf(kind, secret), clock() + 1000 * seconds),
  };
}
