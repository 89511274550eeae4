// A closed loop over raw sockets: each connection sends its next request when it has the last one's answer.
// Requests are made beforehand, so that the generator takes little of the machine.
import { once } from "node:events";
import { connect } from "node:net";

export const CONNECTIONS = 64;

export interface Round {
  /** Answers that say "active", or a guarded route's "ok". Only these count. */
  active: number;
  others: number;
  seconds: number;
  /** Of the active answers, in milliseconds. */
  latencies: number[];
}

export function introspection(path: string, authorization: string, token: string): Buffer {
  const body = `token=${token}`;
  const headers = `Authorization: ${authorization}\r\nContent-Type: application/x-www-form-urlencoded`;
  return Buffer.from(
    `POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n${headers}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
}

export const basic = (id: string, secret: string): string => `Basic ${btoa(`${id}:${secret}`)}`;

/** Sends each request once. */
export async function runRound(port: number, requests: Buffer[], connections = CONNECTIONS): Promise<Round> {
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
      if (received.startsWith('{"active":true', bodyAt) || received.startsWith("ok", bodyAt))
        round.active = round.latencies.push(performance.now() - sentAt);
      received = "";
      send();
    });
    send();
    return once(socket, "close");
  });
  await Promise.all(loops);
  round.seconds = (performance.now() - began) / 1000;
  round.others = requests.length - round.active;
  return round;
}

export const percentile = (values: number[], share: number): number =>
  values.toSorted((left, right) => left - right)[Math.floor(share * (values.length - 1))];

export const median = (values: number[]): number => percentile(values, 0.5);

/** Three digits, or nothing for a cost that a row does not have. Some figures go far below one. */
export const rounded = (value: number): string =>
  value === 0 ? "" : value.toLocaleString("en", { maximumSignificantDigits: value < 1 ? 2 : 3 });
