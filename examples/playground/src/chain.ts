// What the visitor has asked each party to say, and the tokens that the parties write from it.
import { type Claims, type Draft, Possessor, type PossessorKey } from "uma-macaroons";
import { PRINTER, REGISTRY, ROUTE, STORE } from "./parties.ts";

export interface Statement {
  claims?: Claims;
  sealed?: { claims: Claims; readers: string[] };
}

/** The hop at index `i` is written by `ROUTE[i]`. */
export interface Hop {
  own: Statement;
  /** The third party's answer, if this hop asks it. */
  answer?: Statement;
}

/** What one hop wrote. */
export interface Written {
  /** The token that it hands on, unless it is the last. */
  sent: string | undefined;
  /** The token that it has verified: the one that it got, and its own block. */
  held: string;
}

/** An issuer, a client and one service: fewer would leave no block to drop. */
export const FEWEST_HOPS = 3;

export const registryAnswer = (reader: string): Statement => ({
  claims: { over_18: true },
  sealed: { claims: { born: "1990-01-31" }, readers: [reader] },
});

export const FIRST_CHAIN: readonly Hop[] = [
  { own: { claims: { sub: "user-1", scope: "read print delete" } } },
  { own: { claims: { scope: "read print" } }, answer: registryAnswer(PRINTER) },
  { own: { claims: { scope: "read" }, sealed: { claims: { order: "A-1042" }, readers: [STORE] } } },
  { own: {} },
];

function state(draft: Draft, { claims, sealed }: Statement): Draft {
  const plain = claims ? draft.claims(claims) : draft;
  return sealed ? plain.seal(sealed.claims, { readers: sealed.readers }) : plain;
}

export class ChainWriter {
  readonly #route: Possessor[];
  readonly #registry: Possessor;

  constructor(keys: readonly PossessorKey[]) {
    const possessors = keys.map((key) => new Possessor(key));
    const find = (uri: string): Possessor => {
      const found = possessors.find((possessor) => possessor.uri === uri);
      if (!found) throw new TypeError(`keys lacks ${uri}`);
      return found;
    };
    this.#route = ROUTE.map(find);
    this.#registry = find(REGISTRY);
  }

  write(hops: readonly Hop[]): Written[] {
    let received: string | undefined;
    return hops.map(({ own, answer }, index) => {
      const party = this.#route[index];
      let draft = state(received === undefined ? party.start() : party.extend(received), own);
      if (answer) {
        const request = draft.ask(REGISTRY);
        draft = party.resume(request, state(this.#registry.extend(request), answer).finish());
      }
      received = index + 1 < hops.length ? draft.to(ROUTE[index + 1]) : undefined;
      return { sent: received, held: draft.finish() };
    });
  }
}
