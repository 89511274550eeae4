// Chooses for each token whether it goes to the authorization server alone or in a batch, and bounds how many wait.

import { OAuthError } from "../../client/errors.ts";
import type { ServerMetadata } from "../../client/oauth/discovery.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { canShareCalls } from "../../client/support/runtime.ts";
import { BATCH_ENDPOINT } from "../../protocol/batch.ts";
import type { ActiveResponse } from "../access.ts";
import { BatchQueue } from "./batch-queue.ts";
import { Introspector } from "./calls.ts";
import type { Question, Verdict } from "./question.ts";

/** A longer token goes alone, and has a bound of its own, so that it neither delays others nor takes their places. */
const MAX_BATCHED_LENGTH = 8192;
/** Well within the server's limits, and within what a proxy takes if it lets the largest single token through. */
const BATCHES = { tokens: 128, characters: 80_000, underWay: 512 };
/** These go one to a request, and queue only so that a flood of them leaves the server room for others. */
const LONG_TOKENS = { tokens: 1, characters: 0, underWay: 128 };
/** How long tokens go alone after a batch has been turned away. */
const UNBATCHED_MS = 5000;
/** How often a busy guard looks whether a server that had no batched endpoint has been upgraded. */
const REDISCOVERY_MS = 60_000;

export class Scheduler {
  readonly #oauth: OAuthClient;
  readonly #introspector: Introspector;
  readonly #queue = new BatchQueue(BATCHES, (questions) => this.#sendBatch(questions));
  readonly #longQueue = new BatchQueue(LONG_TOKENS, ([question]) => this.#introspector.ask(question));
  readonly #canShareCalls = canShareCalls();
  /** The tokens that have no verdict yet. Long ones can take half of a server's default places at most. */
  readonly #open = { usual: { count: 0, limit: 2048 }, long: { count: 0, limit: 512 } };
  #turnedAwayAt = Number.NEGATIVE_INFINITY;
  #rediscoveredAt = Number.NEGATIVE_INFINITY;

  constructor(oauth: OAuthClient, understands: string[]) {
    this.#oauth = oauth;
    this.#introspector = new Introspector(oauth, { understands: understands.join(" "), explain: "replayed" });
  }

  async verdictOn(question: Question<ActiveResponse>, metadata: ServerMetadata): Promise<Verdict<ActiveResponse>> {
    // In a Worker, the call of a request that has ended never settles, so a count of open tokens would only grow.
    if (!this.#canShareCalls) return this.#introspector.verdictOn(question);
    const { usual, long } = this.#open;
    const open = question.token.length > MAX_BATCHED_LENGTH ? long : usual;
    if (open.count >= open.limit) {
      throw new OAuthError("temporarily_unavailable", `too many tokens are waiting for ${metadata.issuer}`);
    }
    const queue = open === long ? this.#longQueue : this.#queueForUsualToken(metadata);
    open.count++;
    try {
      queue?.add(question);
      return await (queue ? question.verdict : this.#introspector.verdictOn(question));
    } finally {
      open.count--;
    }
  }

  /** There is none if the guard is idle, or if the server takes no batches at present. */
  #queueForUsualToken(metadata: ServerMetadata): BatchQueue | undefined {
    if (this.#open.usual.count === 0) return undefined;
    if (typeof metadata[BATCH_ENDPOINT] !== "string") {
      this.#rediscoverIfDue();
      return undefined;
    }
    return performance.now() - this.#turnedAwayAt > UNBATCHED_MS ? this.#queue : undefined;
  }

  #rediscoverIfDue(): void {
    if (performance.now() - this.#rediscoveredAt <= REDISCOVERY_MS) return;
    this.#rediscoveredAt = performance.now();
    this.#oauth.server.metadata.renewMeanwhile();
  }

  async #sendBatch(questions: Question[]): Promise<void> {
    if (await this.#introspector.askTogether(questions)) return;
    this.#turnedAwayAt = performance.now();
    for (const question of questions) if (question.isOpen) void this.#introspector.ask(question);
  }
}
