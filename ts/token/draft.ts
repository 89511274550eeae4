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

/** Options of `Draft.seal`. */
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
 * A block that is being written. It is immutable: `claims` and `seal` return a new draft. `to`, `ask` and `finish` can
 * be called many times, and each call takes a new nonce and time, unless the draft came from `resume`.
 *
 * Every method throws a `MacaroonError` with the code `too_large` if the token would exceed a limit of the format.
 */
export class Draft {
  readonly #signer: Signer;
  readonly #base: DraftBase;
  readonly #elements: readonly BlockElement[];
  readonly #size: number;

  /** @internal */
  constructor(signer: Signer, base: DraftBase, elements: readonly BlockElement[] = [], size = baseSize(signer, base)) {
    this.#signer = signer;
    this.#base = base;
    this.#elements = elements;
    this.#size = requireSize(size);
  }

  /**
   * Adds a group of claims that every later possessor can read. The object is copied now.
   * @throws {TypeError} If the claims hold a value that JSON cannot carry, such as `undefined` or a `Date`.
   * @throws {MacaroonError} `bad_claims` if a claim such as `exp` or `scope` has the wrong type.
   */
  claims(claims: object): Draft {
    return this.#with(CLAIMS, JSON.stringify(checkedCopy(claims, this.#base.depth === 0)));
  }

  /**
   * Adds an encrypted group of claims, which the authorization server shows only to its readers. It throws as `claims`
   * does.
   * @example
   * ```js
   * draft.seal({ born: "1990-01-31" }, { readers: ["https://shop.example"] });
   * ```
   */
  seal(claims: object, options: SealOptions): Draft {
    const { readers } = requireOptions(options, ["readers"]);
    if (!Array.isArray(readers)) throw new TypeError("readers must be an array of URIs");
    const uris = Array.from(readers, (reader, index) => requireUri(reader, `readers[${index}]`));
    return this.#with(SEALED, JSON.stringify({ readers: uris, claims: checkedCopy(claims, false) }));
  }

  /**
   * Ends the block, and returns a token that only `recipient` can use or extend.
   * @throws {TypeError} If `recipient` is not a URI.
   * @throws {MacaroonError} `malformed` if this is a third party's block, which must end with `finish`.
   */
  to(recipient: string): string {
    requireUri(recipient, "recipient");
    if (this.#base.depth > 0) {
      throw new MacaroonError("malformed", "a third party's block names no recipient; reply with finish()");
    }
    return this.#with(TO, recipient).finish();
  }

  /**
   * Returns a request for a third party to answer. Give that request and its reply to `Possessor.resume`.
   * @throws {TypeError} If `thirdParty` is not a URI.
   */
  ask(thirdParty: string): string {
    requireUri(thirdParty, "thirdParty");
    requireRoomForNesting(this.#base.depth);
    return this.#with(ASK, thirdParty).finish();
  }

  /**
   * Ends the block with no recipient. The result is a token for its own writer to introspect, or a third party's reply.
   */
  finish(): string {
    return write(this.#signer, this.#base, this.#elements, this.#size);
  }

  #with(tag: number, text: string): Draft {
    const added = blockElement(tag, text);
    return new Draft(this.#signer, this.#base, [...this.#elements, added], this.#size + elementSize(added.length));
  }
}
