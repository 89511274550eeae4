// What a node does when the database has lost data: it ends all that may have been spent or revoked in the lost part.
import type { Database } from "../../store/schema.ts";
import { recordLoss } from "../../store/tables/state.ts";
import { ISSUER } from "../clients/client.ts";
import { replaceKey } from "../clients/keys.ts";
import type { MasterKeys } from "../clients/master-keys.ts";
import type { SourceTokens } from "../grants/source-tokens.ts";

export type Repair = ReturnType<typeof createRepair>;

/** Both run in the transaction that finds the loss. */
export const createRepair = (masterKeys: MasterKeys, sources: SourceTokens, clock: () => number) => ({
  async endAllGrants(db: Database): Promise<void> {
    // Tickets, and chains without a grant, are refused by the time of the loss.
    await recordLoss(db, clock());
    // A rotation of the master key may have been lost too.
    await masterKeys.require(db, clock());
    await replaceKey(db, masterKeys, { id: ISSUER, uri: "" }, clock(), 0);
  },

  repeatRevocations: sources.endAgain,
});
