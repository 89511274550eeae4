// From policies and evidence to a decision. All or nothing: a ticket that is only partly allowed gives no RPT.

import type { Condition, Policy } from "../../../protocol/uma.ts";
import type { Permission } from "../../../token/types.ts";
import { mergePermissions } from "../chains/live-permissions.ts";
import type { StoredClient } from "../clients/client.ts";
import { judge } from "./conditions.ts";
import type { Fact } from "./evidence.ts";

export interface Decision {
  /** For each policy that gives something, the id of its resource. */
  policies: Record<string, string>;
  /** What is not given. */
  lacking: Permission[];
  /** Part of what is lacking could not be given by any claim or approval. */
  unsatisfiable: boolean;
  /** The owner may be asked for all that is lacking. */
  mayAskOwner: boolean;
  /** Conditions on which nothing is known, and which might help. */
  undecided: Condition[];
}

export function decide(
  wanted: readonly Permission[],
  policies: readonly Policy[],
  client: StoredClient,
  facts: readonly Fact[],
  now: number,
): Decision {
  const candidates = policies.flatMap((policy) => {
    const { clients, claims = [] } = policy;
    if (clients && !clients.includes(client.id) && !clients.includes(client.uri)) return [];
    const verdicts = claims.map((condition) => judge(condition, facts, now));
    return verdicts.includes("failed")
      ? []
      : [{ policy, unknown: claims.filter((_, at) => verdicts[at] === "unknown") }];
  });
  const decision: Decision = { policies: {}, lacking: [], unsatisfiable: false, mayAskOwner: true, undecided: [] };
  for (const { resource_id, resource_scopes } of wanted) {
    const onResource = candidates.filter(({ policy }) => policy.resource_id === resource_id);
    // A permission without scopes needs some policy on its resource.
    for (const scopes of resource_scopes.length > 0 ? resource_scopes.map((scope) => [scope]) : [[]]) {
      const covering = onResource.filter(({ policy }) => scopes.every((scope) => policy.scopes.includes(scope)));
      const met = covering.filter(({ unknown }) => unknown.length === 0).map(({ policy }) => policy);
      const giving = met.find(({ on_request }) => !on_request);
      if (giving) {
        decision.policies[giving.id] = resource_id;
        continue;
      }
      decision.lacking.push({ resource_id, resource_scopes: scopes });
      decision.unsatisfiable ||= covering.length === 0;
      decision.mayAskOwner &&= met.length > 0;
      decision.undecided.push(...covering.flatMap(({ unknown }) => unknown));
    }
  }
  return { ...decision, lacking: mergePermissions(decision.lacking) };
}
