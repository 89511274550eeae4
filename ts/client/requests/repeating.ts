// The one place where a request is sent again: send it, classify the answer, and act on that.
import { isIdempotent } from "../../protocol/challenge.ts";
import type { RemoteServer } from "../oauth/remote-server.ts";
import { type Answer, classify } from "./answers.ts";
import { discard, type SignedRequest } from "./sending.ts";

/** Gives one request its tokens. */
export interface TokenSource {
  next(): Promise<string | undefined>;
  /** Says whether the next token may do better than the one that got this answer. It must say no in the end. */
  learn?(answer: Answer): boolean | Promise<boolean>;
  end?(): void;
}

export async function sendUntilSettled(
  request: SignedRequest,
  tokens: TokenSource,
  server: RemoteServer,
): Promise<Response> {
  let response: Response | undefined;
  try {
    for (let replays = 0; ; discard(response)) {
      response = await request.send(await tokens.next());
      const answer = classify(response, request.url, server.issuer);
      const mayDoBetter =
        answer.kind === "replay" ? isIdempotent(request.method) && replays++ === 0 : await tokens.learn?.(answer);
      if (!mayDoBetter || !request.canRepeat) return response;
    }
  } catch (error) {
    if (response) discard(response);
    throw error;
  } finally {
    tokens.end?.();
  }
}
