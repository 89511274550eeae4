// What `client.fetch` costs the calling process, beside plain `fetch`. Rows take turns, round after round.
import { Client } from "uma-macaroons/client";
import { Scratch } from "../../scripts/scratch.ts";
import { GRANT, KEYS, PARTIES } from "../job.ts";
import { median } from "../measure.ts";
import { figure, platform, show, table } from "../report.ts";
import { startChild } from "../server/child.ts";

const ROUNDS = 81;
const WARM_UP_ROUNDS = 50;
const REQUESTS = 48;
const IN_FLIGHT = 8;

interface Call {
  method: string;
  headers?: Record<string, string>;
  body?: string;
}
type Send = (call: Call) => Promise<Response>;

const CALLS: Call[] = [
  { method: "GET" },
  {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ title: "Summer", photos: [4711, 4712, 4713], shared: false }),
  },
];

function sendersTo(origin: string, grant: string): Record<string, Send> {
  const [url, { uri, key }] = [`${origin}/albums/42`, KEYS[1]];
  const client = new Client({
    credentials: { issuer: origin, client_id: "app", client_secret: "-", possessor_uri: uri, possessor_key: `${key}` },
  });
  const newHeader = (htm: string): string =>
    `Bearer ${client.possessor.extend(grant).claims({ htm, htu: url }).to(origin)}`;
  const fixed = Object.fromEntries(CALLS.map(({ method }) => [method, newHeader(method)]));
  const plain = ({ method, headers, body }: Call, authorization: string, signal?: AbortSignal): Promise<Response> =>
    fetch(url, { method, headers: { ...headers, authorization }, body, signal });

  async function timed(call: Call, authorization: string): Promise<Response> {
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(), 10_000);
    try {
      return await plain(call, authorization, controller.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  return {
    "`fetch`, a fixed header": (call) => plain(call, fixed[call.method]),
    "`fetch`, a new block": (call) => plain(call, newHeader(call.method)),
    "`fetch`, a fixed header and a time-out": (call) => timed(call, fixed[call.method]),
    "`fetch`, a new block and a time-out": (call) => timed(call, newHeader(call.method)),
    "**`client.fetch`**": (call) => client.fetch(url, call),
  };
}

/** Microseconds of CPU a request, in all threads of this process. */
async function cpuOf(send: Send, call: Call): Promise<number> {
  async function sendInTurn(): Promise<void> {
    for (let count = 0; count < REQUESTS / IN_FLIGHT; count++) {
      const response = await send(call);
      if ((await response.json()).id !== 42 || !response.ok) throw new Error("a request was refused");
    }
  }
  const before = process.cpuUsage();
  await Promise.all(Array.from({ length: IN_FLIGHT }, sendInTurn));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / REQUESTS;
}

const scratch = new Scratch();
try {
  const grant = PARTIES[0].start().claims(GRANT).to(KEYS[1].uri);
  const { ready } = await startChild(scratch, ["--import", "tsx", "bench/client/peer.ts"], { GRANT: grant });
  const rows = Object.entries(sendersTo(`http://127.0.0.1:${ready.port}`, grant)).map(([name, send]) => ({
    name,
    runs: CALLS.map((call) => ({ send, call, times: [] as number[] })),
  }));

  const runs = rows.flatMap((row) => row.runs);
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    // A run pays for collecting some of the garbage of the one before it, so the order changes.
    const shuffled = runs.map((run) => ({ run, place: Math.random() })).sort((a, b) => a.place - b.place);
    for (const { run } of shuffled) {
      const time = await cpuOf(run.send, run.call);
      if (round >= 0) run.times.push(time);
    }
  }

  const cells = rows.map(({ name, runs }, row) => [
    name,
    ...runs.flatMap(({ times }, column) => {
      const extra = times.map((time, round) => time - rows[0].runs[column].times[round]);
      return [figure(median(times)), row === 0 ? "" : figure(median(extra))];
    }),
  ]);
  const head = ["CPU a request", ...CALLS.flatMap(({ method }) => [`${method}, µs`, "Extra µs"])];
  show(`Measured on ${platform()}, in ${ROUNDS} rounds.\n\n${table(head, cells)}`);
} finally {
  await scratch.run();
}
