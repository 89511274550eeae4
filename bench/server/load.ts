// Load over raw sockets. Requests are made beforehand, so that the generator takes little of the machine.
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { Worker } from "node:worker_threads";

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

interface Connection {
  socket: Socket;
  send(request: Buffer): void;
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

/** A connection with one request at a time, whose answers are counted in `round`. */
async function open(port: number, round: Round, onAnswer: (connection: Connection) => void): Promise<Connection> {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true }).setEncoding("latin1");
  let [received, sentAt] = ["", 0];
  const connection = {
    socket,
    send(request: Buffer) {
      sentAt = performance.now();
      socket.write(request);
    },
  };
  socket.on("data", (chunk: string) => {
    received += chunk;
    const bodyAt = received.indexOf("\r\n\r\n") + 4;
    if (bodyAt < 4 || received.length < bodyAt + Number(/content-length: (\d+)/i.exec(received)?.[1])) return;
    round.latencies.push(performance.now() - sentAt);
    const active = activeIn(received.slice(bodyAt));
    if (active === 0) round.firstRefusal ??= `${received.split("\r\n", 1)[0]} ${received.slice(bodyAt)}`;
    round.active += active;
    received = "";
    onAnswer(connection);
  });
  await once(socket, "connect");
  return connection;
}

const newRound = (): Round => ({ active: 0, others: 0, seconds: 0, latencies: [] });

/** Sends each request once. Each connection sends its next request when it has the last one's answer. */
export async function runRound(
  port: number,
  requests: Buffer[],
  connections = CONNECTIONS,
  tokensEach = 1,
): Promise<Round> {
  const round = newRound();
  let next = 0;
  const goOn = ({ socket, send }: Connection) => (next < requests.length ? send(requests[next++]) : socket.destroy());
  const all = await Promise.all(Array.from({ length: connections }, () => open(port, round, goOn)));
  const began = performance.now();
  for (const connection of all) goOn(connection);
  await Promise.all(all.map(({ socket }) => once(socket, "close")));
  return { ...round, seconds: (performance.now() - began) / 1000, others: requests.length * tokensEach - round.active };
}

/** Node's timers count whole milliseconds, and would send requests in bunches that flatter a guard which batches. */
const POISSON_CLOCK = `
  const { parentPort, workerData: { count, rate } } = require("node:worker_threads");
  const never = new Int32Array(new SharedArrayBuffer(4));
  for (let sent = 0, due = performance.now(); sent < count; sent++) {
    due -= (1000 * Math.log(1 - Math.random())) / rate;
    Atomics.wait(never, 0, 0, due - performance.now());
    parentPort.postMessage(sent);
  }`;

/** Sends each request once at a random time, `rate` a second on average, whether or not earlier ones have answers. */
export async function runArrivals(port: number, requests: Buffer[], rate: number): Promise<Round> {
  const [round, began] = [newRound(), performance.now()];
  const idle: Connection[] = [];
  await new Promise<void>((resolve, reject) => {
    function release(connection: Connection): void {
      idle.push(connection);
      if (round.latencies.length === requests.length) resolve();
    }
    async function openAnother(): Promise<Connection> {
      const connection = await open(port, round, release);
      connection.socket.on("error", reject).on("end", () => reject(new Error("the service has closed a connection")));
      return connection;
    }
    async function send(index: number): Promise<void> {
      // They take turns, so that none stays idle until the service closes it.
      const connection = idle.shift() ?? (await openAnother());
      connection.send(requests[index]);
    }
    const clock = new Worker(POISSON_CLOCK, { eval: true, execArgv: [], workerData: { count: requests.length, rate } });
    clock.on("message", (index) => send(index).catch(reject)).on("error", reject);
  });
  for (const { socket } of idle) socket.destroy();
  return { ...round, seconds: (performance.now() - began) / 1000, others: requests.length - round.active };
}

export const percentile = (values: number[], share: number): number =>
  values.toSorted((left, right) => left - right)[Math.floor(share * (values.length - 1))];

/** Three digits, or nothing for a cost that a row does not have. Some figures go far below one. */
export const rounded = (value: number): string =>
  value === 0 ? "" : value.toLocaleString("en", { maximumSignificantDigits: value < 1 ? 2 : 3 });
