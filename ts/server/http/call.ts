// Requests and answers as plain data. Building a Request and a Response would cost more than verifying a chain.
import type { Services } from "../services.ts";

export interface Incoming {
  readonly method: string;
  readonly path: string;
  /** Without the question mark. */
  readonly query: string;
  /** Of the peer. */
  readonly address: string;
  /** By its name in lower case. */
  header(name: string): string | undefined;
  /** `undefined` if it is longer than `limit` bytes. */
  readBody(limit: number): Promise<Uint8Array | undefined>;
}

export interface Call {
  readonly request: Incoming;
  readonly body: Uint8Array;
  /** What stood for `:id` in the route. */
  readonly id: string;
}

export interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

export type Endpoint = (call: Call, services: Services) => Promise<Reply>;

export const json = (status: number, value: unknown, headers?: Record<string, string>): Reply => ({
  status,
  headers: { "content-type": "application/json", ...headers },
  body: JSON.stringify(value),
});

export const empty = (status: number): Reply => ({ status, headers: {} });

/** An OAuth error. Its description never quotes the request. */
export class Refusal extends Error {
  readonly reply: Reply;

  constructor(status: number, error: string, description: string, headers?: Record<string, string>) {
    super(description);
    this.reply = json(status, { error, error_description: description }, headers);
  }
}

export const invalidRequest = (description: string): Refusal => new Refusal(400, "invalid_request", description);
export const notFound = (what: string): Refusal => new Refusal(404, "not_found", `there is no such ${what}`);
