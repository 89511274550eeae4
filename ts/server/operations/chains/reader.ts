// Authenticates the tokens that arrive together in one call to the crate, and fetches the keys that they need.
import type { PresentedToken } from "../../../token/authenticator.ts";
import { asMacaroonError } from "../../../token/errors.ts";
import { MAX_BLOCKS } from "../../../token/format.ts";
import { type Layout, readLayout } from "../../../token/layout.ts";
import { WasmEngine } from "../../../wasm/workspace.ts";
import { Batcher } from "../../support/batcher.ts";
import { Unavailable } from "../../support/errors.ts";
import { refusedToken } from "../../support/refusal.ts";
import type { ClientRegistry, Pace } from "../clients/registry.ts";

/** Runs on an authentic token. */
export type Read<Result> = (bytes: Uint8Array, layout: Layout) => Result;

interface Job extends PresentedToken {
  read: Read<unknown>;
}

/** Keys are looked up a few at a time, so that a token with 64 unknown possessors costs no more than one with 4. */
const LOOKUPS_A_ROUND = 4;

export class ChainReader {
  readonly #registry: ClientRegistry;
  readonly #batcher: Batcher<Job, unknown>;
  readonly #engine = new WasmEngine();

  /** `observe` sees every authentic token. */
  constructor(registry: ClientRegistry, observe: Read<void>) {
    this.#registry = registry;
    this.#batcher = new Batcher({ size: 256, concurrency: 1 }, async (jobs) => {
      await registry.catchUp();
      return registry.authenticator.run(jobs, (bytes, layout, job) => {
        observe(bytes, layout);
        return job.read(bytes, layout);
      });
    });
  }

  /** What `read` makes of the token if its MAC holds. Otherwise it throws `token_refused`. */
  async authenticate<Result>(
    token: string,
    kind: PresentedToken["kind"],
    read: Read<Result>,
    pace?: Pace,
  ): Promise<Result> {
    let isLastTry = false;
    for (let round = 0; round <= (2 * MAX_BLOCKS) / LOOKUPS_A_ROUND; round++) {
      try {
        return (await this.#batcher.add({ token, kind, read })) as Result;
      } catch (error) {
        const { code, message } = asMacaroonError(error);
        if (isLastTry || code !== "unknown_possessor") throw refusedToken(code, message);
      }
      const wanted = this.#urisWithoutKeys(token).slice(0, LOOKUPS_A_ROUND);
      await Promise.all(wanted.map((uri) => this.#registry.reload(uri, pace)));
      isLastTry = this.#urisWithoutKeys(token).some((uri) => wanted.includes(uri));
    }
    throw new Unavailable("keys leave the cache faster than they load; raise its size");
  }

  /**
   * Runs `read` on a well-formed token whose MAC has not been checked. A block whose key is not at hand has a
   * `keySlot` of -1.
   */
  readUnverified<Result>(token: string, read: Read<Result>): Result {
    const bytes = this.#engine.open();
    try {
      const layout = readLayout(this.#engine, bytes, token, 0);
      for (const block of layout.blocks) {
        try {
          this.#registry.authenticator.keys.identify(bytes, block);
        } catch (error) {
          asMacaroonError(error);
        }
      }
      return read(bytes, layout);
    } finally {
      this.#engine.close();
    }
  }

  #urisWithoutKeys(token: string): string[] {
    return this.readUnverified(token, (_, { blocks }) => [
      ...new Set(blocks.filter(({ keySlot }) => keySlot < 0).map(({ uri }) => uri)),
    ]);
  }
}
