import type { Engine, Key } from "../wasm/engine.ts";
import { WasmEngine } from "../wasm/workspace.ts";
import {
  isStringArray,
  optionalFlag,
  optionalSeconds,
  requireObject,
  requireOptions,
  requireString,
  requireUri,
} from "./arguments.ts";
import { Authenticator, type TokenReader } from "./authenticator.ts";
import {
  checkRules,
  DEFAULT_SECONDS,
  NO_CLAIM_NAMES,
  requestResult,
  tokenResult,
  type Verification,
  type VerifierConfig,
} from "./checks.ts";
import { MacaroonError } from "./errors.ts";
import { refuseNearMisses } from "./near-misses.ts";
import type { VerifiedRequest, VerifiedToken } from "./types.ts";

/** One key of one possessor. */
export interface PossessorKey {
  uri: string;
  key: Key;
}

/** Whom a `Verifier` knows, and how strict it is. */
export interface VerifierOptions {
  /** The authorization server's URI. Only its first block grants anything. */
  issuer: string;
  /** Every possessor's key, the issuer's too. A URI may appear with several keys. */
  possessors?: Iterable<PossessorKey>;
  /** Seconds that a clock may be ahead. Default 60. */
  clockSkew?: number;
  /** Seconds that a block without `exp` lasts. Default 300. */
  maxAge?: number;
  /** Seconds that any block lasts at most. Default 86,400. */
  maxLifetime?: number;
  /** Accepts blocks that name no recipient. Any possessor that sees such a token can add its own block to it. */
  allowUnaddressed?: boolean;
  /** Accepts chains that the issuer did not begin. They have no grant. */
  allowAnyOrigin?: boolean;
}

/** For whom, and at what time, a token is verified. */
export interface VerifyOptions {
  /** The URI of whoever presents the token. You must have authenticated them: never read it from the token. */
  caller: string;
  /** The `crit` claims that the caller will check. */
  understands?: readonly string[];
  /** Milliseconds since 1970. Default: the system clock. */
  now?: number;
}

/** One token for `verifyMany`, with its options. */
export interface VerifyItem extends VerifyOptions {
  token: string;
}

const ITEM_MEMBERS = ["token", "caller", "understands", "now"];

const readToken: TokenReader<Verification, VerifiedToken> = (bytes, layout, verification) =>
  tokenResult(bytes, layout, checkRules(bytes, layout, verification));

const readRequest: TokenReader<Verification, VerifiedRequest> = (bytes, layout, verification) =>
  requestResult(bytes, layout, checkRules(bytes, layout, verification));

/** The verifier on any engine, so that benchmarks can change the cryptography and nothing else. */
export class EngineVerifier {
  readonly #authenticator: Authenticator;
  readonly #config: VerifierConfig;

  constructor(options: VerifierOptions, engine: Engine) {
    const times = ["clockSkew", "maxAge", "maxLifetime"] as const;
    requireOptions(options, ["issuer", "possessors", ...times, "allowUnaddressed", "allowAnyOrigin"]);
    const { issuer, possessors = [], clockSkew, maxAge, maxLifetime, allowUnaddressed, allowAnyOrigin } = options;
    this.#config = {
      issuer: requireUri(issuer, "issuer"),
      clockSkew: 1000 * optionalSeconds(clockSkew, "clockSkew", DEFAULT_SECONDS.clockSkew, "zero"),
      maxAge: 1000 * optionalSeconds(maxAge, "maxAge", DEFAULT_SECONDS.maxAge, "positive"),
      maxLifetime: 1000 * optionalSeconds(maxLifetime, "maxLifetime", DEFAULT_SECONDS.maxLifetime, "positive"),
      allowUnaddressed: optionalFlag(allowUnaddressed, "allowUnaddressed"),
      allowAnyOrigin: optionalFlag(allowAnyOrigin, "allowAnyOrigin"),
    };
    this.#authenticator = new Authenticator(engine);
    if (typeof possessors !== "object" || typeof possessors?.[Symbol.iterator] !== "function") {
      throw new TypeError("possessors must be an array of { uri, key }");
    }
    let index = 0;
    for (const possessor of possessors) {
      const name = `possessors[${index++}]`;
      const { uri, key } = requireObject(possessor, name);
      this.#authenticator.keys.add(uri, key, `${name}.`);
    }
  }

  /**
   * Adds a possessor, or a further key of one.
   * @throws {TypeError} If the URI or the key is not valid.
   */
  add(possessor: PossessorKey): void {
    const { uri, key } = requireObject(possessor, "possessor");
    this.#authenticator.keys.add(uri, key);
  }

  /** Forgets all of a possessor's keys, or only `key`. Says whether there was any. */
  remove(uri: string, key?: Key): boolean {
    return this.#authenticator.keys.remove(uri, key);
  }

  /**
   * Verifies a complete token, and returns its blocks and what it allows.
   * @throws {MacaroonError} If the token is refused. Its `code` says why.
   */
  verify(token: string, options: VerifyOptions): VerifiedToken {
    return this.#one(this.#verification("token", token, options, undefined), readToken);
  }

  /**
   * Verifies a request to the third party `caller`, and returns who asks.
   * @throws {MacaroonError} If the request is refused.
   */
  verifyRequest(request: string, options: VerifyOptions): VerifiedRequest {
    return this.#one(this.#verification("request", request, options, undefined), readRequest);
  }

  /**
   * Returns each item's result or its `MacaroonError`, in order. It is faster than a loop over `verify`.
   * @throws {TypeError} If an item's options are not valid. A refused token is never thrown.
   */
  verifyMany(items: readonly VerifyItem[]): (VerifiedToken | MacaroonError)[] {
    if (!Array.isArray(items)) throw new TypeError("items must be an array of { token, caller }");
    const now = Date.now();
    const verifications: Verification[] = [];
    for (const item of items) {
      try {
        verifications.push(this.#verification("token", requireObject(item, "item").token, item, now));
      } catch (error) {
        throw error instanceof TypeError ? new TypeError(`items[${verifications.length}]: ${error.message}`) : error;
      }
    }
    return this.#authenticator.run(verifications, readToken);
  }

  #one<Result>(verification: Verification, read: TokenReader<Verification, Result>): Result {
    const outcome = this.#authenticator.run([verification], read)[0];
    if (outcome instanceof MacaroonError) throw outcome;
    return outcome;
  }

  #verification(
    kind: "token" | "request",
    token: string,
    options: VerifyOptions,
    batchTime: number | undefined,
  ): Verification {
    const { caller, understands, now = batchTime ?? Date.now() } = refuseNearMisses(options, "options", ITEM_MEMBERS);
    if (understands !== undefined && !isStringArray(understands)) {
      throw new TypeError("understands must be an array of claim names");
    }
    if (!Number.isFinite(now)) throw new TypeError("now must be a finite number of milliseconds");
    return {
      token: requireString(token, kind),
      kind,
      caller: requireUri(caller, "caller"),
      understands: understands ? [...understands] : NO_CLAIM_NAMES,
      now,
      config: this.#config,
    };
  }
}

/**
 * Verifies tokens with the keys of all their possessors. Whoever runs one can therefore forge any block.
 *
 * It keeps no state about tokens, so it accepts a replayed or revoked token until that expires. A service should use a
 * `Guard`, which asks the authorization server.
 * @throws {TypeError} From the constructor, if an option is unknown or not valid.
 * @example
 * ```js
 * const verifier = new Verifier({ issuer: "https://as.example", possessors: [{ uri, key }] });
 * const { scope, blocks } = verifier.verify(token, { caller: "https://photos.example" });
 * ```
 */
export class Verifier extends EngineVerifier {
  constructor(options: VerifierOptions) {
    super(options, new WasmEngine());
  }
}
