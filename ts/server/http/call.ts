// Requests and answers as plain data. Building a Request and a Response would cost more than verifying a chain.
import type { Seat } from "./places.ts";

export interface HttpRequest {
  readonly method: string;
  readonly path: string;
  /** Without the question mark. */
  readonly query: string;
  /** The peer's IP address. */
  readonly address: string;
  /** By its name in lower case. */
  header(name: string): string | undefined;
  /** `undefined` if it is longer than `limit` bytes. */
  readBody(limit: number): Promise<Uint8Array | undefined>;
}

export interface Call {
  readonly request: HttpRequest;
  readonly body: Uint8Array;
  /** What stood for `:id` in the route. */
  readonly id: string;
  readonly seat: Seat;
}

export interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body?: string;
}

export type Endpoint = (call: Call) => Promise<Reply>;

export const json = (status: number, value: unknown, headers?: Record<string, string>): Reply => ({
  status,
  headers: { "content-type": "application/json", ...headers },
  body: JSON.stringify(value),
});

export const empty = (): Reply => ({ status: 204, headers: {} });
