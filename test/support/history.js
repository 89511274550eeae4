// Puts nodes under load, remembers every answer, and checks the history afterwards.
import { expect } from "vitest";
import { eventually } from "../../scripts/scratch.ts";
import { SECRETS, startProcess } from "./cli.js";
import { sleep, times } from "./deployment.js";
import { enrol, ISSUER } from "./stores.js";

const WORKERS = 8;
/** The most tokens that one node has before it at a time, since no action sends it more than four. */
export const MOST_UNDER_WAY = 4 * WORKERS;

const pick = (items) => items[Math.floor(Math.random() * items.length)];
const orNoAnswer = (call) => call.catch(() => ({ status: "no answer" }));

/** `nodes` may be changed while the load runs. */
export async function startLoad(nodes) {
  let { client, rs1, grant } = await enrol(nodes[0]);
  const send = () => client.extend(grant).to(rs1.uri);
  const handOvers = [];
  const registered = [];
  const revoked = [];
  const jobs = [];
  // Older releases know no jobs, and register the service without this.
  const worker = await nodes[0].register({ max_deferral: 86_400 });
  const callAbout = (job, path) => pick(nodes).call(`/jobs/${path}`, { as: worker, form: { job: job.text } });
  const statuses = new Map();
  let isRunning = true;

  async function attempt(call) {
    const answer = await orNoAnswer(call);
    statuses.set(answer.status, (statuses.get(answer.status) ?? 0) + 1);
    if (answer.status === 503) expect(answer.headers.get("retry-after")).toMatch(/^\d+$/);
    if (answer.status !== 200 && answer.status !== 201) await sleep(20);
    return answer;
  }

  async function present(handOver, node) {
    const { status, body } = await attempt(node.call("/introspect", { as: rs1, form: { token: handOver.token } }));
    handOver.answers.push(status === 200 ? body.active : status);
    return body?.active;
  }

  async function presentTogether(some, node) {
    if (node.lacksBatches) return Promise.all(some.map((handOver) => present(handOver, node)));
    const json = { tokens: some.map(({ token }) => token) };
    const { status, body } = await attempt(node.call("/introspect/batch", { as: rs1, json }));
    if (status === 200) expect(body.results).toHaveLength(some.length);
    for (const [at, { answers }] of some.entries())
      answers.push(status === 200 ? (body.results[at].active ?? 503) : status);
  }

  function newHandOver() {
    handOvers.push({ token: send(), answers: [] });
    return handOvers.at(-1);
  }

  const ACTIONS = [
    () => present(newHandOver(), pick(nodes)),
    () => present(newHandOver(), pick(nodes)),
    () => present(pick(handOvers.slice(-50)) ?? newHandOver(), pick(nodes)),
    () => present(pick(handOvers) ?? newHandOver(), pick(nodes)),
    (handOver = newHandOver()) => Promise.all([present(handOver, nodes[0]), present(handOver, nodes.at(-1))]),
    () => presentTogether([newHandOver(), newHandOver(), pick(handOvers), pick(handOvers.slice(-50))], pick(nodes)),
    (some = [newHandOver(), newHandOver(), newHandOver()]) =>
      Promise.all([presentTogether(some, nodes[0]), presentTogether([...some, some[0]].reverse(), nodes.at(-1))]),
    async () => {
      const { status, body } = await attempt(pick(nodes).admin("/register", { json: {} }));
      if (status === 201) registered.push(body);
    },
    async (token = send()) => {
      if ((await attempt(pick(nodes).call("/revoke", { as: client, form: { token } }))).status === 200)
        revoked.push(token);
    },
    // A job stays open, is finished, or has its chain revoked. Until that is acknowledged, either outcome is right.
    async (chain = client.extend(grant).to(worker.uri), end = pick(["none", "finish", "revoke"])) => {
      if (!worker.max_deferral) return;
      const form = { token: worker.extend(chain).finish(), to: worker.uri };
      const { status, body } = await orNoAnswer(pick(nodes).call("/jobs", { as: worker, form }));
      if (status !== 200) return sleep(20);
      const job = { text: body.job, state: end === "none" ? "open" : "in doubt" };
      jobs.push(job);
      if (end === "none") return;
      const ending =
        end === "finish" ? callAbout(job, end) : pick(nodes).call("/revoke", { as: client, form: { token: chain } });
      if ((await attempt(ending)).status === 200) job.state = "ended";
    },
  ];
  const work = () =>
    times(WORKERS, async () => {
      while (isRunning) await pick(ACTIONS)();
    });
  let workers = work();
  const acceptedCount = () => handOvers.filter(({ answers }) => answers.includes(true)).length;

  const load = {
    /** Until some more of each kind of work has been acknowledged. */
    async progress() {
      const before = [acceptedCount(), registered.length, revoked.length];
      await eventually(
        () => acceptedCount() > before[0] + 30 && registered.length > before[1] + 3 && revoked.length > before[2] + 3,
      );
    },

    async renewGrant() {
      await eventually(async () => (grant = await pick(nodes).grant(client)));
    },

    /** Until no request is under way, and for as long as `during` takes. */
    async pause(during) {
      await load.stop();
      await during();
      isRunning = true;
      workers = work();
    },

    async outage(status = 503) {
      const before = statuses.get(status) ?? 0;
      await eventually(() => statuses.get(status) > before + 10);
    },

    /**
     * `lossy`: a loss of spent hand-overs may have fresh ones refused. Otherwise only `mayLose` of them may be.
     * `forgetful`: the database has lost data.
     */
    async check({ failures = [503], forgetful = false, lossy = forgetful, mayLose = 0 } = {}) {
      for (const node of nodes)
        await eventually(async () => (await times(30, () => present(newHandOver(), node))).every(Boolean));
      await load.progress();
      isRunning = false;
      await workers;
      const inTurn = async (items, act) => {
        for (let at = 0; at < items.length; at += 50) await Promise.all(items.slice(at, at + 50).map(act));
      };
      await inTurn(handOvers, (handOver) => present(handOver, pick(nodes)));
      for (let at = 0; at < handOvers.length; at += 200)
        await presentTogether(handOvers.slice(at, at + 200), nodes.at(-1));
      await inTurn(forgetful ? registered.slice(-3) : registered, (party) => pick(nodes).grant(party));
      await inTurn(revoked, async (token) =>
        expect(forgetful ? ["revoked", "unknown_possessor", "bad_mac"] : ["revoked"]).toContain(
          await pick(nodes).verdict(token),
        ),
      );
      expect(jobs.length > 0).toBe(worker.max_deferral !== undefined);
      await inTurn(jobs, async (job) => {
        const { status, body } = await callAbout(job, "resume");
        const allowed = { open: forgetful ? [200, "invalid_grant"] : [200], ended: ["invalid_grant"] }[job.state];
        expect(allowed ?? [200, "invalid_grant"], `a job that is ${job.state}`).toContain(body.error ?? status);
      });
      const where = (holds) => handOvers.map(({ answers }) => answers).filter(holds);
      expect(where((answers) => answers.filter((it) => it === true).length > 1)).toEqual([]);
      if (!lossy) expect(where((answers) => answers.every((it) => it === false)).slice(mayLose)).toEqual([]);
      expect([...statuses.keys()].filter((status) => ![200, 201, ...failures].includes(status))).toEqual([]);
    },

    stop() {
      isRunning = false;
      return workers;
    },
  };
  await load.progress();
  return load;
}

/** Processes under load. `envOf` gives each one's further variables. */
export async function underLoad(cleanup, count, args, envOf = () => ({})) {
  const cwd = cleanup.folder();
  const flags = ["--port", "0", "--issuer", ISSUER, "--data", ".", ...args];
  const start = (index) => startProcess(cleanup, flags, { cwd, env: { ...SECRETS, ...envOf(index) } });
  const nodes = await times(count, start);
  const load = await startLoad(nodes);
  cleanup.add(load.stop);
  return { nodes, load, start, cwd };
}

export const eventsIn = ({ lines }, event) =>
  lines.filter((line) => line.includes(`"event":"${event}"`)).map((line) => JSON.parse(line));
