// The two ways to ask the authorization server about tokens. Anything but a clear verdict is an OAuthError.
import { OAuthError } from "../../client/errors.ts";
import type { OAuthClient } from "../../client/oauth/oauth-client.ts";
import { type Send, unlessTransient } from "../../client/oauth/remote-server.ts";
import { isTransient } from "../../client/oauth/resender.ts";
import {
  isTimeout,
  type JsonResponse,
  oauthErrorOf,
  requireSuccess,
  unexpectedResponse,
} from "../../client/oauth/transport.ts";
import { BATCH_ENDPOINT } from "../../protocol/batch.ts";
import { isObject } from "../../token/restrictions.ts";
import type { Question, Verdict } from "./question.ts";

/** What holds for every token of a request. */
export type Terms = { understands?: string; explain?: "replayed"; purpose?: "claims_request" };

/** Settles the question if the result is a verdict that can be trusted, and otherwise says why it is none. */
function take<Active>(question: Question<Active>, result: unknown, answer: JsonResponse): OAuthError | undefined {
  const { active, chain, conclusive, error, retry_after } = isObject(result) ? result : ({} as Record<string, unknown>);
  const { from } = answer;
  // To a node that knows no attempt id, another sending of this same question looks like a replay.
  if (active === false && question.attempt.sendings > 1 && conclusive !== true)
    return new OAuthError("temporarily_unavailable", `${from} refused a token that was sent twice, and cannot say why`);
  if (active === false || (active === true && Array.isArray(chain)))
    return void question.settle(result as Verdict<Active>);
  if (error !== "temporarily_unavailable") return unexpectedResponse(answer);
  const details = { status: 503, retryAfter: Number(retry_after) || 1 };
  return new OAuthError(error, `${from} answered ${error} for this token`, details);
}

export const endedKey = ({ from }: JsonResponse): OAuthError =>
  new OAuthError("invalid_client", `${from} does not know this service's key, or the key has ended`);

const showsOverload = ({ status, headers, body }: JsonResponse): boolean =>
  status === 429 ||
  status === 504 ||
  (status === 503 && (body.error === "temporarily_unavailable" || headers.get("retry-after") !== null));

/** A failure goes to the questions that it leaves without a verdict, so `ask` and `askTogether` never reject. */
export class Introspector {
  readonly #oauth: OAuthClient;
  readonly #terms: Terms;

  constructor(oauth: OAuthClient, terms: Terms) {
    this.#oauth = oauth;
    this.#terms = terms;
  }

  /** RFC 7662. */
  ask(question: Question): Promise<unknown> {
    return this.#persist([question], (send) => this.#sendAlone(send, question));
  }

  verdictOn<Active>(question: Question<Active>): Promise<Verdict<Active>> {
    void this.ask(question);
    return question.verdict;
  }

  /** It gives false, and leaves questions open, if an older node or a proxy turns the batched endpoint away. */
  async askTogether(questions: Question[]): Promise<boolean> {
    const outcome = await this.#persist(questions, async (send, open) => {
      if (await this.#sendTogether(send, open)) return true;
      // If one token gets through alone, it is the batch's path that is closed, and not the server that is down.
      await this.#sendAlone(send, open[0]);
      return false;
    });
    return outcome !== false;
  }

  /** Each sending takes the questions that are still open. */
  #persist(questions: Question[], sendOpen: (send: Send, open: Question[]) => Promise<unknown>): Promise<unknown> {
    const open = (): Question[] => questions.filter(({ isOpen }) => isOpen);
    const terms = { kind: "introspection", isRepeatable: true, size: () => open().length };
    return this.#oauth.server
      .persist(terms, (send) => sendOpen(send, open()))
      .catch((error) => open().map((question) => question.settle(error)));
  }

  /** Adds what every request has to its tokens. */
  #withTerms<Own extends object>(own: Own, questions: Question[]) {
    for (const question of questions) question.attempt.sendings++;
    return Object.assign(own, this.#terms, this.#oauth.identity.loaded.members);
  }

  async #sendAlone(send: Send, question: Question): Promise<void> {
    const form = this.#withTerms({ token: question.token, attempt: question.attempt.id }, [question]);
    const answer = await send("introspection_endpoint", { form, isIntrospection: true });
    this.#settle([question], [requireSuccess(answer, { active: "boolean" }).body], answer);
  }

  /** Says whether the batched endpoint has answered. */
  async #sendTogether(send: Send, questions: Question[]): Promise<boolean> {
    const [tokens, attempts] = [questions.map(({ token }) => token), questions.map(({ attempt }) => attempt.id)];
    const json = this.#withTerms({ tokens, attempts }, questions);
    // A first failure of the kind that one node can cause is no reason to give up batches.
    const isFirst = questions[0].attempt.sendings === 1;
    const answer = await send(BATCH_ENDPOINT, { json, isIntrospection: true }).catch((error) => {
      if (isFirst || isTimeout(error) || !questions.some(({ isOpen }) => isOpen)) throw error;
    });
    if (answer && isFirst) unlessTransient(answer);
    // To send the tokens one by one would only add to the server's load.
    if (answer && showsOverload(answer)) throw oauthErrorOf(answer);
    if (answer?.status !== 200 || !Array.isArray(answer.body.results)) return false;
    // Verdicts are known by their places, so in a list of another length none can be trusted.
    if (answer.body.results.length !== tokens.length) throw unexpectedResponse(answer);
    this.#settle(questions, answer.body.results, answer);
    return true;
  }

  /** Throws if a question stays open. */
  #settle(questions: Question[], results: unknown[], answer: JsonResponse): void {
    // The service's own block spoils every chain then, which is no fault of its callers.
    if (this.#oauth.heedExpiry(answer)) throw endedKey(answer);
    const failures = questions
      .map((question, at) => (question.isOpen ? take(question, results[at], answer) : undefined))
      .filter((failure) => failure !== undefined);
    if (failures.length > 0) throw failures.find(isTransient) ?? failures[0];
  }
}
