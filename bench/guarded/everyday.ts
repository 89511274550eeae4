// What a guarded Fastify request costs and how long it takes when requests arrive at random, beside the other ways.
// Rows take turns, round after round. An argument keeps only the loads, such as "Beside, 200 ", that match it.
import { Scratch } from "../../scripts/scratch.ts";
import { platform, report, table, wantedRows } from "../report.ts";
import { deploy } from "../server/deployment.ts";
import { rounded, runArrivals, runRound } from "../server/load.ts";
import { startPeer } from "../server/peer.ts";
import { medianOf, OURS, RIVALS, type Row, ratioOf, sample, shownName, versions } from "./rows.ts";
import { farAway, type Target, unguarded, withGuard, withIntrospection, withJwt, withProvidersJwt } from "./targets.ts";

const ROUNDS = 7;
const SECONDS = { leadIn: 0.25, turn: 1.5 };
const RATES = [200, 2000];
const PLACES = ["Beside", "Far"];
/** One at a time, and then as many at once as a far server has, so that V8 has optimized the code for both. */
const WARM_UP = { alone: 20_000, together: 20_000 };
const FASTIFY = { framework: "Fastify" } as const;

interface Group {
  load: string;
  rate: number;
  rows: Row[];
}

async function startGroups(scratch: Scratch, wanted: RegExp): Promise<Group[]> {
  const peer = await startPeer(scratch);
  const nodes = [];
  for (const { suffix, build } of versions(scratch))
    nodes.push({ name: OURS + suffix, node: await deploy(scratch, { reuseGrants: true, build }) });
  const groups: Group[] = [];
  for (const place of PLACES) {
    const loads = RATES.map((rate) => ({ rate, load: `${place}, ${rounded(rate)} a second` }));
    if (!loads.some(({ load }) => wanted.test(load))) continue;
    const isBeside = place === "Beside";
    const placed = <Server extends { port: number }>(server: Server) => (isBeside ? server : farAway(scratch, server));
    const targets: Record<string, Target> = {};
    if (isBeside) {
      targets["No guard"] = await unguarded(scratch, "Fastify");
      targets[RIVALS.jwt] = await withJwt(scratch, "Fastify");
      targets[RIVALS.providersJwt] = await withProvidersJwt(scratch, "Fastify");
    }
    for (const { name, node } of nodes) targets[name] = await withGuard(scratch, FASTIFY, await placed(node));
    const provider = await placed(peer);
    targets[RIVALS.introspection] = await withIntrospection(scratch, FASTIFY, provider);
    targets[RIVALS.introspectionByFetch] = await withIntrospection(scratch, { ...FASTIFY, viaFetch: true }, provider);
    const rows = (): Row[] => Object.entries(targets).map(([name, target]) => ({ name, target, samples: [] }));
    for (const row of rows()) {
      if (isBeside) await sample(row, (port, requests) => runRound(port, requests, 1), WARM_UP.alone);
      await sample(row, (port, requests) => runRound(port, requests, isBeside ? 4 : 128), WARM_UP.together);
    }
    groups.push(...loads.filter(({ load }) => wanted.test(load)).map((it) => ({ ...it, rows: rows() })));
  }
  return groups;
}

const costTable = (groups: Group[]): string =>
  table(
    ["Server, requests", "Guard", "Service, µs", "Server, µs", "Total, µs", "p50, ms", "p99, ms"],
    groups.flatMap(({ load, rows }) =>
      rows.map((row, index) => [
        index === 0 ? load : "",
        shownName(row),
        ...(["service", "server", "total", "p50", "p99"] as const).map((figure) => rounded(medianOf(row, figure))),
      ]),
    ),
  );

function ratioTable(groups: Group[]): string {
  const rivals = [RIVALS.introspectionByFetch, RIVALS.introspection];
  const cells = groups.map(({ load, rows }) => {
    const ratios = (figure: "total" | "p50", names: string[]): string[] =>
      names.map((rival) =>
        ratioOf(
          rows.find(({ name }) => name === OURS) as Row,
          rows.find(({ name }) => name === rival),
          figure,
        ),
      );
    return [load, ...ratios("p50", rivals), ...ratios("total", [...rivals, RIVALS.providersJwt])];
  });
  const head = ["p50, × by fetch", "p50, × by undici", "CPU, × by fetch", "CPU, × by undici", "CPU, × RS256 JWT"];
  return table(["Server, requests", ...head], cells);
}

const scratch = new Scratch();
try {
  const groups = await startGroups(scratch, wantedRows());
  for (let round = 0; round < ROUNDS; round++) {
    for (const { rate, rows } of groups) {
      const load = (port: number, requests: Buffer[]) => runArrivals(port, requests, rate);
      for (const row of rows) row.samples.push(await sample(row, load, rate * SECONDS.turn, rate * SECONDS.leadIn));
    }
  }
  report("everyday", `${costTable(groups)}\n\nMedians of ${ROUNDS} rounds, on ${platform()}.`);
  report("everyday ratios", ratioTable(groups));
} finally {
  await scratch.run();
}
