// From policies and evidence to a decision. All or nothing: a ticket that is only partly allowed gives no RPT.
import type { Permission } from "../../token/types.ts";
import type { Condition, Policy } from "../../web/uma.ts";
import type { Party } from "../parties/party.ts";
import type { Fact } from "./evidence.ts";
import { mergePermissions } from "./standing.ts";
import { judge } from "./terms.ts";

export interface Decision {
  /** The resource of each policy that gives something. */
  given: Record<string, string>;
  /** What is not given. */
  lacking: Permission[];
  /** Some of it no claim and no approval could give. */
  hopeless: boolean;
  /** The owner may be asked for all of it. */
  askable: boolean;
  /** Conditions on which nothing is known, and which might help. */
  open: Condition[];
}

export function decide(
  wanted: readonly Permission[],
  policies: readonly Policy[],
  client: Party,
  facts: readonly Fact[],
  now: number,
): Decision {
  const candidates = policies.flatMap((policy) => {
    const { clients, claims = [] } = policy;
    if (clients && !clients.includes(client.id) && !clients.includes(client.uri)) return [];
    const verdicts = claims.map((condition) => judge(condition, facts, now));
    return verdicts.includes("failed") ? [] : [{ policy, open: claims.filter((_, at) => verdicts[at] === "unknown") }];
  });
  const decision: Decision = { given: {}, lacking: [], hopeless: false, askable: true, open: [] };
  for (const { resource_id, resource_scopes } of wanted) {
    const onResource = candidates.filter(({ policy }) => policy.resource_id === resource_id);
    // A permission without scopes needs some policy on its resource.
    for (const scopes of resource_scopes.length > 0 ? resource_scopes.map((scope) => [scope]) : [[]]) {
      const covering = onResource.filter(({ policy }) => scopes.every((scope) => policy.scopes.includes(scope)));
      const met = covering.filter(({ open }) => open.length === 0).map(({ policy }) => policy);
      const giving = met.find(({ on_request }) => !on_request);
      if (giving) {
        decision.given[giving.id] = resource_id;
        continue;
      }
      decision.lacking.push({ resource_id, resource_scopes: scopes });
      decision.hopeless ||= covering.length === 0;
      decision.askable &&= met.length > 0;
      decision.open.push(...covering.flatMap(({ open }) => open));
    }
  }
  return { ...decision, lacking: mergePermissions(decision.lacking) };
}
