// The checks up to the MAC and the seals, for many tokens in one call to the engine.
import { BAD_SEAL, CAPACITY, type Engine, VALID } from "../wasm/engine.ts";
import { asMacaroonError, blockName, MacaroonError } from "./errors.ts";
import { MAC_LENGTH, MAX_BYTES } from "./format.ts";
import { Keyring } from "./keyring.ts";
import { type Layout, readLayout } from "./layout.ts";
import { findSharedGrants } from "./shared-grants.ts";

export interface PresentedToken {
  readonly token: string;
  /** What the token must be; `undefined` takes any. */
  readonly kind: "token" | "request" | undefined;
}

/** Runs on an authentic token, while its bytes and plaintexts are still there. It may throw a MacaroonError. */
export type TokenReader<S, Result> = (bytes: Uint8Array, layout: Layout, presented: S) => Result;

export class Authenticator {
  readonly keys: Keyring;
  readonly #engine: Engine;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.keys = new Keyring(engine);
  }

  /** For each token, what `read` makes of it or why it was refused. */
  run<S extends PresentedToken, Result>(
    tokens: readonly S[],
    read: TokenReader<S, Result>,
  ): (Result | MacaroonError)[] {
    const outcomes: (Result | MacaroonError)[] = [];
    while (outcomes.length < tokens.length) {
      const bytes = this.#engine.open();
      try {
        this.#runWhatFits(bytes, tokens, read, outcomes);
      } finally {
        this.#engine.close();
      }
    }
    return outcomes;
  }

  #runWhatFits<S extends PresentedToken, Result>(
    bytes: Uint8Array,
    tokens: readonly S[],
    read: TokenReader<S, Result>,
    outcomes: (Result | MacaroonError | undefined)[],
  ): void {
    const layouts: Layout[] = [];
    const places: number[] = [];
    for (let place = outcomes.length, at = 0; place < tokens.length; place++) {
      const presented = tokens[place];
      if (at + Math.min(presented.token.length, MAX_BYTES) > CAPACITY) break;
      try {
        const layout = this.#prepare(bytes, presented, at);
        layouts.push(layout);
        places.push(place);
        outcomes.push(undefined);
        at = layout.macAt + MAC_LENGTH;
      } catch (error) {
        outcomes.push(asMacaroonError(error));
      }
    }
    if (layouts.length > 1) findSharedGrants(bytes, layouts);
    if (layouts.length > 0) this.#engine.verify(layouts);
    for (let index = 0; index < layouts.length; index++) {
      const layout = layouts[index];
      const place = places[index];
      try {
        outcomes[place] = layout.verdict === VALID ? read(bytes, layout, tokens[place]) : refusalOf(layout);
      } catch (error) {
        outcomes[place] = asMacaroonError(error);
      }
    }
  }

  #prepare(bytes: Uint8Array, { token, kind }: PresentedToken, at: number): Layout {
    const layout = readLayout(this.#engine, bytes, token, at);
    if (kind && layout.kind !== kind) throw wrongKind(layout, kind);
    for (const block of layout.blocks) this.keys.identify(bytes, block);
    return layout;
  }
}

export function wrongKind(layout: Layout, wanted: "token" | "request"): MacaroonError {
  const last = blockName(layout.blocks[layout.lastBlock]);
  return wanted === "request"
    ? new MacaroonError("not_a_request", `this is a ${layout.kind}: ${last} does not end by asking a third party`)
    : new MacaroonError("incomplete", `this is a ${layout.kind} that stops in ${last}; its asker must resume it`);
}

function refusalOf({ verdict, steps, blocks }: Layout): MacaroonError {
  if (verdict < BAD_SEAL) {
    // Only the last MAC is sent, so nobody can tell which block is at fault.
    return new MacaroonError("bad_mac", "the MAC does not match: a block was altered, moved, removed or forged");
  }
  const block = blocks[steps[verdict - BAD_SEAL].block];
  return new MacaroonError("bad_seal", `a sealed group of ${blockName(block)} does not decrypt`);
}
