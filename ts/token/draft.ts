import { requireOptions, requireUri } from "./arguments.ts";
import { MacaroonError } from "./errors.ts";
import { ASK, CLAIMS, SEALED, TO } from "./format.ts";
import { requireRoomForNesting } from "./layout.ts";
import { readRestrictions } from "./restrictions.ts";
import { snapshot } from "./snapshot.ts";
import type { Claims } from "./types.ts";
import {
  type BlockElement,
  baseSize,
  blockElement,
  type DraftBase,
  elementSize,
  requireSize,
  type Signer,
  write,
} from "./writer.ts";

export interface SealOptions {
  /** Who may read the group, besides its sealer and the issuer. */
  readers: readonly string[];
}

function checkedCopy(claims: object, bindsRequest: boolean): Claims {
  const copy = snapshot(claims);
  const fault = readRestrictions(copy, bindsRequest);
  if (typeof fault === "string") throw new MacaroonError("bad_claims", fault);
  return copy;
}

/**
 * A block being written. It is immutable: `claims` and `seal` return a new draft, and `to`, `ask` and `finish`
 * can be called many times, each with a fresh nonce and time (but for a resumed draft, which has its nonce already).
 */
export class Draft {
  readonly #signer: Signer;
  readonly #base: DraftBase;
  readonly #entries: readonly BlockElement[];
  readonly #size: number;

  /** @internal */
  constructor(signer: Signer, base: DraftBase, entries: readonly BlockElement[] = [], size = baseSize(signer, base)) {
    this.#signer = signer;
    this.#base = base;
    this.#entries = entries;
    this.#size = requireSize(size);
  }

  /** Adds a group that every later holder can read. The object is copied now. */
  claims(claims: object): Draft {
    return this.#with(CLAIMS, JSON.stringify(checkedCopy(claims, this.#base.depth === 0)));
  }

  /** Adds an encrypted group, which the authorization server shows only to its readers. */
  seal(claims: object, options: SealOptions): Draft {
    const { readers } = requireOptions(options, ["readers"]);
    if (!Array.isArray(readers)) throw new TypeError("readers must be an array of URIs");
    const uris = Array.from(readers, (reader, index) => requireUri(reader, `readers[${index}]`));
    return this.#with(SEALED, JSON.stringify({ readers: uris, claims: checkedCopy(claims, false) }));
  }

  /** Ends the block and hands the token to `recipient`. */
  to(recipient: string): string {
    requireUri(recipient, "recipient");
    if (this.#base.depth > 0) {
      throw new MacaroonError("malformed", "a third party's block names no recipient; reply with finish()");
    }
    return this.#with(TO, recipient).finish();
  }

  /** Makes a request for `thirdParty` to answer. Continue with `resume`. */
  ask(thirdParty: string): string {
    requireUri(thirdParty, "thirdParty");
    requireRoomForNesting(this.#base.depth);
    return this.#with(ASK, thirdParty).finish();
  }

  /** Ends the block with no recipient: a token for its own writer to introspect, or a third party's reply. */
  finish(): string {
    return write(this.#signer, this.#base, this.#entries, this.#size);
  }

  #with(tag: number, text: string): Draft {
    const added = blockElement(tag, text);
    return new Draft(this.#signer, this.#base, [...this.#entries, added], this.#size + elementSize(added.length));
  }
}
