import type { Key } from "../wasm/engine.ts";
import { WasmEngine } from "../wasm/workspace.ts";
import { optionalFlag, optionalFunction, requireKey, requireOptions, requireString, requireUri } from "./arguments.ts";
import { wrongKind } from "./authenticator.ts";
import { Draft } from "./draft.ts";
import { blockName, MacaroonError } from "./errors.ts";
import { equalsAscii, keyIdOf, namesUri, sameBytes } from "./fields.ts";
import { MAC_LENGTH } from "./format.ts";
import { type Layout, readLayout, requireRoomForBlock } from "./layout.ts";
import { refuseNearMisses } from "./near-misses.ts";
import { type Signer, splitBeforeMac } from "./writer.ts";

/** Who a possessor is. A credentials file has these as `possessor_uri` and `possessor_key`. */
export interface PossessorOptions {
  uri: string;
  /** 43 base64url characters or 32 bytes. The possessor keeps its own copy. */
  key: Key;
  /** Milliseconds since 1970. Default: the system clock. */
  clock?: () => number;
}

/** Options of `Possessor.extend`. */
export interface ExtendOptions {
  /** Extends a token whose last block names no recipient. */
  allowUnaddressed?: boolean;
}

/**
 * Someone who adds blocks to a token under their own key. A possessor cannot verify what it extends, because only the
 * authorization server has every key.
 * @throws {TypeError} From the constructor, if `uri` is not a URI or `key` is not 32 bytes.
 * @example
 * ```js
 * const app = new Possessor({ uri: "https://app.example", key });
 * const token = app.extend(grant).claims({ scope: "read" }).to("https://photos.example");
 * ```
 */
export class Possessor {
  readonly #signer: Signer;

  constructor(options: PossessorOptions) {
    const { uri, key, clock } = refuseNearMisses(options, "options", ["uri", "key", "clock"]);
    const engine = new WasmEngine();
    this.#signer = {
      uri: requireUri(uri, "uri"),
      key: requireKey(engine, key, "key"),
      engine,
      clock: optionalFunction(clock, "clock") ?? (() => Date.now()),
    };
  }

  /** The URI that stands in this possessor's blocks. */
  get uri(): string {
    return this.#signer.uri;
  }

  /** Begins the first block of a new chain. */
  start(): Draft {
    return new Draft(this.#signer, { token: undefined, request: undefined, depth: 0 });
  }

  /**
   * Begins this possessor's block on a token that is addressed to it, or its answer to a request.
   * @throws {MacaroonError} `wrong_recipient` or `unaddressed` if the token is not addressed to this possessor, and
   * another code if it is malformed or has no room.
   */
  extend(token: string, options?: ExtendOptions): Draft {
    requireString(token, "token");
    const allowUnaddressed =
      options !== undefined &&
      optionalFlag(requireOptions(options, ["allowUnaddressed"]).allowUnaddressed, "allowUnaddressed");
    const { engine, uri } = this.#signer;
    const bytes = engine.open();
    try {
      const layout = readLayout(engine, bytes, token, 0);
      const last = layout.blocks[layout.lastBlock];
      if (layout.kind === "reply") throw wrongKind(layout, "token");
      if (layout.addressedBy && !namesUri(bytes, layout.addressedBy, uri)) {
        throw new MacaroonError("wrong_recipient", `${blockName(last)} is addressed to another party than ${uri}`);
      }
      if (!layout.addressedBy && !allowUnaddressed) {
        throw new MacaroonError("unaddressed", `${blockName(last)} names no recipient`);
      }
      requireRoomForBlock(layout.blocks.length);
      const depth = layout.kind === "request" ? last.depth + 1 : 0;
      return new Draft(this.#signer, { token: splitBeforeMac(token, layout.macAt), request: undefined, depth });
    } finally {
      engine.close();
    }
  }

  /**
   * Continues this possessor's own block, once a third party has answered its request. Keep the request yourself, and
   * never take it back from another party: its MAC cannot be checked here.
   * @throws {MacaroonError} If the request is not this possessor's, or the reply does not answer it.
   */
  resume(request: string, reply: string): Draft {
    requireString(request, "request");
    requireString(reply, "reply");
    const { engine, uri, key } = this.#signer;
    const bytes = engine.open();
    try {
      const asked = readLayout(engine, bytes, request, 0);
      if (asked.kind !== "request") throw wrongKind(asked, "request");
      const asker = asked.blocks[asked.lastBlock];
      if (!equalsAscii(bytes, asker.uriAt, asker.uriLength, uri)) {
        throw new MacaroonError("wrong_recipient", `the request was made by another party than ${uri}`);
      }
      if (keyIdOf(bytes, asker) !== key.id) {
        throw new MacaroonError("unknown_possessor", `the request was made under another key of ${uri}`);
      }
      const answered = readLayout(engine, bytes, reply, asked.macAt + MAC_LENGTH);
      checkReply(bytes, asked, answered);
      const token = splitBeforeMac(reply, answered.macAt - answered.start);
      return new Draft(this.#signer, { token, request: splitBeforeMac(request, asked.macAt), depth: asker.depth });
    } finally {
      engine.close();
    }
  }
}

/** A reply is the request and one block by the third party. Anything else could put words in the asker's block. */
function checkReply(bytes: Uint8Array, request: Layout, reply: Layout): void {
  const continues =
    reply.kind === "reply" &&
    reply.lastBlock === request.blocks.length &&
    reply.macAt - reply.start > request.macAt &&
    sameBytes(bytes, request.start, reply.start, request.macAt);
  if (!continues) throw new MacaroonError("malformed", "the reply does not continue this request");
  const answer = reply.blocks[reply.lastBlock];
  if (!answer.isByNamed) {
    throw new MacaroonError("wrong_recipient", `${blockName(answer)} is not by the party that was asked`);
  }
}
