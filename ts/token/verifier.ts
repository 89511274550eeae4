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
import type { VerifiedRequest, VerifiedToken } from "./types.ts";

export interface PossessorKey {
  uri: string;
  key: Key;
}

export interface VerifierOptions {
  /** The authorization server's URI. Only its first block grants anything. */
  issuer: string;
  /** Every party's key, the issuer's too. A URI may appear with several keys. */
  possessors?: Iterable<PossessorKey>;
  /** Seconds that a clock may be ahead. Default 60. */
  clockSkew?: number;
  /** Seconds that a block without `exp` lasts. Default 300. */
  maxAge?: number;
  /** Seconds that any block lasts at most. Default 86,400. */
  maxLifetime?: number;
  /** Accepts blocks that name no recipient, to which any registered party can append itself. */
  allowUnaddressed?: boolean;
  /** Accepts chains that the issuer did not begin. They have no grant. */
  allowAnyOrigin?: boolean;
}

export interface VerifyOptions {
  /** The authenticated party that asks. */
  caller: string;
  /** The `crit` claims that the caller will check. */
  understands?: readonly string[];
  /** Milliseconds since 1970. Default: the system clock. */
  now?: number;
}

export interface VerifyItem extends VerifyOptions {
  token: string;
}

const readToken: TokenReader<Verification, VerifiedToken> = (bytes, layout, query) =>
  tokenResult(bytes, layout, checkRules(bytes, layout, query));

const readRequest: TokenReader<Verification, VerifiedRequest> = (bytes, layout, query) =>
  requestResult(bytes, layout, checkRules(bytes, layout, query));

/** The verifier on any engine, so that benchmarks can change the cryptography and nothing else. */
export class EngineVerifier {
  readonly #authenticator: Authenticator;
  readonly #config: VerifierConfig;

  constructor(options: VerifierOptions, engine: Engine) {
    const {
      issuer,
      possessors = [],
      clockSkew,
      maxAge,
      maxLifetime,
      allowUnaddressed,
      allowAnyOrigin,
    } = requireOptions(options, [
      "issuer",
      "possessors",
      "clockSkew",
      "maxAge",
      "maxLifetime",
      "allowUnaddressed",
      "allowAnyOrigin",
    ]);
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

  /** Adds a possessor, or a further key of one. */
  add(possessor: PossessorKey): void {
    const { uri, key } = requireObject(possessor, "possessor");
    this.#authenticator.keys.add(uri, key);
  }

  /** Forgets all of a possessor's keys, or only `key`. Says whether there was any. */
  remove(uri: string, key?: Key): boolean {
    return this.#authenticator.keys.remove(uri, key);
  }

  /** Verifies a complete token, or throws a MacaroonError. */
  verify(token: string, options: VerifyOptions): VerifiedToken {
    return this.#one(this.#query("token", token, requireObject(options, "options"), undefined), readToken);
  }

  /** Verifies a question to the third party `caller`, or throws a MacaroonError. */
  verifyRequest(request: string, options: VerifyOptions): VerifiedRequest {
    return this.#one(this.#query("request", request, requireObject(options, "options"), undefined), readRequest);
  }

  /** For each item, its result or its MacaroonError. Faster than a loop over `verify`. */
  verifyMany(items: readonly VerifyItem[]): (VerifiedToken | MacaroonError)[] {
    if (!Array.isArray(items)) throw new TypeError("items must be an array of { token, caller }");
    const now = Date.now();
    const queries: Verification[] = [];
    for (const item of items) {
      try {
        queries.push(this.#query("token", requireObject(item, "item").token, item, now));
      } catch (error) {
        throw error instanceof TypeError ? new TypeError(`items[${queries.length}]: ${error.message}`) : error;
      }
    }
    return this.#authenticator.run(queries, readToken);
  }

  #one<Result>(query: Verification, read: TokenReader<Verification, Result>): Result {
    const outcome = this.#authenticator.run([query], read)[0];
    if (outcome instanceof MacaroonError) throw outcome;
    return outcome;
  }

  #query(
    kind: "token" | "request",
    token: string,
    options: VerifyOptions,
    batchTime: number | undefined,
  ): Verification {
    const { caller, understands, now = batchTime ?? Date.now() } = options;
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
 * Keeps no state about tokens: it accepts a replayed or revoked token until that expires. Replay protection and
 * revocation are the authorization server's. A Verifier holds every party's key, so it can forge any block.
 */
export class Verifier extends EngineVerifier {
  constructor(options: VerifierOptions) {
    super(options, new WasmEngine());
  }
}
