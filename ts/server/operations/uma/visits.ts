// Visits to the owner's page. The server has no login, so a visit borrows the authority of a service's PAT.
import { PAGE_LINK_SECONDS, VISIT_SECONDS } from "../../../protocol/names.ts";
import { generateKey } from "../../../token/random.ts";
import { Refusal } from "../../support/refusal.ts";
import type { EncryptedRecords } from "../grants/encrypted-records.ts";
import type { PatOwner, Pats } from "../grants/pats.ts";

/** What the service says of a visit, for the page to show. */
export interface Invitation {
  returnUrl?: string;
  ownerName?: string;
}

/** It is encrypted under the link's or the visit's own secret, so the store alone does not give the PAT away. */
interface VisitRecord extends Invitation {
  pat: string;
  until: number;
}

export interface Visit extends Invitation {
  secret: string;
  owner: PatOwner;
  /** Milliseconds since 1970. */
  until: number;
}

const ENDED = "this visit has ended";
const SPENT = "this link has been used, or has expired";

export type Visits = ReturnType<typeof createVisits>;

/** A link or a visit that gives no authority is refused with `no_visit`. */
export function createVisits(records: EncryptedRecords, pats: Pats, clock: () => number) {
  /** The PAT is verified each time, so whatever ends it ends the visit. */
  async function visitOf(secret: string, record: VisitRecord | undefined, refusal: string): Promise<Visit> {
    if (!record) throw new Refusal("no_visit", refusal);
    const owner = await pats.ownerOf(record.pat).catch((error) => {
      throw error instanceof Refusal ? new Refusal("no_visit", refusal) : error;
    });
    const { returnUrl, ownerName, until } = record;
    return { secret, owner, returnUrl, ownerName, until: Math.min(until, owner.until) };
  }

  return {
    /** Gives the link's secret. The caller has verified the PAT. */
    async newLink({ server }: PatOwner, pat: string, invitation: Invitation): Promise<string> {
      const link = generateKey();
      await records.put(server.id, "link", link, { ...invitation, pat }, PAGE_LINK_SECONDS);
      return link;
    },

    /** Spends the link. The visit gets a secret of its own, because a link may have been written to a proxy's log. */
    async open(link: string): Promise<Visit> {
      const linked = await records.take<Omit<VisitRecord, "until">>("link", link);
      const record = linked && { ...linked, until: clock() + 1000 * VISIT_SECONDS };
      const visit = await visitOf(generateKey(), record, SPENT);
      await records.put(visit.owner.server.id, "visit", visit.secret, record, VISIT_SECONDS);
      return visit;
    },

    find: async (secret: string): Promise<Visit> => visitOf(secret, await records.get("visit", secret), ENDED),

    end: (secret: string): Promise<unknown> => records.take("visit", secret),
  };
}
