// Permission tickets: what a client needs access to, and what it has shown so far.
import { generateKey } from "../../../token/random.ts";
import type { Permission } from "../../../token/types.ts";
import type { Database } from "../../store/schema.ts";
import { Refusal } from "../../support/refusal.ts";
import { mergePermissions } from "../chains/live-permissions.ts";
import type { ClientRegistry } from "../clients/registry.ts";
import type { EncryptedRecords } from "../grants/encrypted-records.ts";
import type { PatOwner } from "../grants/pats.ts";
import type { Evidence } from "./evidence.ts";
import { requireOwn } from "./resources.ts";

/** In a ticket or an RPT. */
export const MAX_PERMISSIONS = 32;

export interface Ticket extends Evidence {
  /** The URI of the resource server that asked for it. */
  server: string;
  permissions: Permission[];
  /** The client that its evidence came from. */
  client?: string;
  /** That client has been told which claims are needed. */
  askedForClaims?: true;
  /** That client has pushed an ID token, so the ticket is never redeemed without a person. */
  isForPerson?: boolean;
  /** The database's last loss when it was issued. After another, it may have been used. */
  lostAt?: number;
}

export type Tickets = ReturnType<typeof createTickets>;

export function createTickets(db: Database, records: EncryptedRecords, registry: ClientRegistry) {
  async function issue(clientId: string, ticket: Ticket, seconds = 300): Promise<string> {
    const secret = generateKey();
    await records.put(clientId, "ticket", secret, { ...ticket, lostAt: registry.state.lost_at || undefined }, seconds);
    return secret;
  }

  return {
    issue,

    /** The first ticket, which a resource server asks for. */
    async issueFor(owner: PatOwner, asked: Permission[]): Promise<string> {
      const permissions = mergePermissions(asked);
      await requireOwn(db, owner, permissions);
      return issue(owner.server.id, { server: owner.server.uri, permissions, facts: [] });
    },

    async spend(secret: string): Promise<Ticket> {
      const ticket = await records.take<Ticket>("ticket", secret);
      await registry.catchUp();
      if (!ticket || (ticket.lostAt ?? 0) !== registry.state.lost_at)
        throw new Refusal("invalid_grant", "the ticket is unknown, expired or used");
      return ticket;
    },
  };
}
