// A closed loop over raw sockets: each connection sends its next request when it has the last one's answer.
// Requests are made beforehand, so that the generator takes little of the machine.
import { once } from "node:events";
import { connect } from "node:net";

export const CONNECTIONS = 64;

export interface Round {
  /** Verdicts that say "active", or a guarded route's "ok". Only these count. */
  active: number;
  others: number;
  /** The status line and the body of the first answer that had no such verdict. */
  firstRefusal?: string;
  seconds: number;
  /** Of the requests, in milliseconds. */
  latencies: number[];
}

function post(path: string, authorization: string, type: string, body: string): Buffer {
  const headers = `Authorization: ${authorization}\r\nContent-Type: application/${type}\r\nContent-Length: ${body.length}`;
  return Buffer.from(`POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n${headers}\r\n\r\n${body}`);
}

export const introspection = (path: string, authorization: string, token: string): Buffer =>
  post(path, authorization, "x-www-form-urlencoded", `token=${token}`);

export const batchedIntrospection = (authorization: string, tokens: string[]): Buffer =>
  post("/introspect/batch", authorization, "json", JSON.stringify({ tokens }));

const activeIn = (body: string): number => (body === "ok" ? 1 : body.split('{"active":true').length - 1);

export const basic = (id: string, secret: string): string => `Basic ${btoa(`${id}:${secret}`)}`;

/** Sends each request once. */
export async function runRound(
  port: number,
  requests: Buffer[],
  connections = CONNECTIONS,
  tokensEach = 1,
): Promise<Round> {
  const sockets = Array.from({ length: connections }, () => connect({ port, host: "127.0.0.1", noDelay: true }));
  await Promise.all(sockets.map((socket) => once(socket, "connect")));
  const round: Round = { active: 0, others: 0, seconds: 0, latencies: [] };
  const began = performance.now();
  let next = 0;
  const loops = sockets.map((socket) => {
    let received = "";
    let sentAt = 0;
    const send = (): void => {
      sentAt = performance.now();
      if (next < requests.length) socket.write(requests[next++]);
      else socket.destroy();
    };
    socket.setEncoding("latin1").on("data", (chunk: string) => {
      received += chunk;
      const bodyAt = received.indexOf("\r\n\r\n") + 4;
      if (bodyAt < 4 || received.length < bodyAt + Number(/content-length: (\d+)/i.exec(received)?.[1])) return;
      const active = activeIn(received.slice(bodyAt));
      if (active === 0) round.firstRefusal ??= `${received.split("\r\n", 1)[0]} ${received.slice(bodyAt)}`;
      round.active += active;
      round.latencies.push(performance.now() - sentAt);
      received = "";
      send();
    });
    send();
    return once(socket, "close");
  });
  await Promise.all(loops);
  round.seconds = (performance.now() - began) / 1000;
  round.others = requests.length * tokensEach - round.active;
  return round;
}

export const percentile = (values: number[], share: number): number =>
  values.toSorted((left, right) => left - right)[Math.floor(share * (values.length - 1))];

/** Three digits, or nothing for a cost that a row does not have. Some figures go far below one. */
export const rounded = (value: number): string =>
  value === 0 ? "" : value.toLocaleString("en", { maximumSignificantDigits: value < 1 ? 2 : 3 });
