// Asks the real verifier everything that the page shows. Nothing here touches the document.
import { type Block, decode, MacaroonError, type VerifiedToken, type Verifier } from "uma-macaroons";
import type { Attack } from "./attacks.ts";
import type { Written } from "./chain.ts";
import { nameOf, ROUTE } from "./parties.ts";

export type View = { kind: "holder"; hop: number } | { kind: "outsider" } | { kind: "attack"; attack: Attack };

export type Outcome = VerifiedToken | MacaroonError;

export interface Card {
  block: Block;
  /** The verifier's answer for the chain as far as this block. */
  outcome?: Outcome;
  mark?: "looking" | "later" | "changed";
}

export interface Scene {
  story: string;
  token: string;
  /** Missing when nobody asks the verifier. */
  outcome?: Outcome;
  cards: Card[];
}

const LONGEST_LIFE_MS = 86_400_000;

export function stage(verifier: Verifier, written: readonly Written[], view: View): Scene {
  const outcomes = verifier.verifyMany(written.map(({ held }, hop) => ({ token: held, caller: ROUTE[hop] })));
  const whole = written[written.length - 1].held;

  if (view.kind === "outsider") {
    const story = "Anyone who sees the token can read its plain claims, but can neither open nor check anything.";
    return { story, token: whole, cards: decode(whole).blocks.map((block) => ({ block })) };
  }

  if (view.kind === "attack") {
    const honest = outcomes[outcomes.length - 1];
    const endsAt = honest instanceof MacaroonError ? Date.now() + LONGEST_LIFE_MS : honest.expiresAt;
    const { story, changed, ...item } = view.attack.attempt(written, endsAt);
    const cards = decode(item.token).blocks.map(
      (block, hop): Card => (hop === changed ? { block, mark: "changed" } : { block }),
    );
    return { story, token: item.token, outcome: verifier.verifyMany([item])[0], cards };
  }

  const outcome = outcomes[view.hop];
  const shown = outcome instanceof MacaroonError ? [] : outcome.blocks;
  const cards = decode(whole).blocks.map((unverified, hop): Card => {
    if (hop > view.hop) return { block: unverified, mark: "later" };
    return { block: shown[hop] ?? unverified, outcome: outcomes[hop], mark: hop === view.hop ? "looking" : undefined };
  });
  const story = `${nameOf(ROUTE[view.hop])} adds its block and has the authorization server verify the chain so far.`;
  return { story, token: written[view.hop].held, outcome, cards };
}
