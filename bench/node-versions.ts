// Races the jobs in this process, or in a child on Node 24. The child runs this file and prints its result as JSON.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { type Labelled, VERIFYING, WRITING } from "./contenders.ts";
import { race, type Timing } from "./measure.ts";

export type JobName = keyof typeof VERIFYING | keyof typeof WRITING;

export interface Run {
  /** Such as "Node 24". */
  node: string;
  /** Such as "24.16.0". */
  version: string;
  times: Record<JobName, Labelled & Timing>;
}

const THIS_FILE = fileURLToPath(import.meta.url);
const WITH_NODE = fileURLToPath(new URL("../scripts/with-node.sh", import.meta.url));

export async function raceJobs(rounds: number): Promise<Run> {
  const version = process.versions.node;
  const times = await race<JobName, Labelled>({ ...VERIFYING, ...WRITING }, rounds);
  return { node: `Node ${Number.parseInt(version, 10)}`, version, times };
}

export function raceJobsOnNode24(rounds: number): Run {
  const command = [WITH_NODE, "24", "node", "--import", import.meta.resolve("tsx"), THIS_FILE, String(rounds)];
  const output = execFileSync("bash", command, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
  // The script prints lines of its own before it starts Node.
  return JSON.parse(output.slice(output.trimEnd().lastIndexOf("\n") + 1));
}

if (process.argv[1] === THIS_FILE) console.log(JSON.stringify(await raceJobs(Number(process.argv[2]))));
