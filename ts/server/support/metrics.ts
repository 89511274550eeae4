// Prometheus's text format. Label values come from this code, never from a request.
import { VERSION } from "./version.ts";

export const SERVER_COUNTERS = {
  http_requests_total: "Answers, by endpoint and status.",
  introspections_total: "Verdicts, by outcome.",
  grants_total: "Tokens issued, by grant type.",
  ledger_batches_total: "Batches of introspections written to the store.",
  party_lookups_total: "Queries for possessors that were not in the cache.",
  purged_rows_total: "Expired rows deleted, by table.",
} as const;

export const SERVER_DURATIONS = { name: "http_request_duration_seconds", help: "From the body's end to the answer." };

export const PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8";

const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, Number.POSITIVE_INFINITY];

function family(name: string, type: string, help: string, samples: [suffix: string, value: number][]): string {
  const full = `uma_macaroons_${name}`;
  const lines = samples.map(([suffix, value]) => `${full}${suffix} ${value}\n`);
  return `# HELP ${full} ${help}\n# TYPE ${full} ${type}\n${lines.join("")}`;
}

export class Metrics<Counter extends string = keyof typeof SERVER_COUNTERS> {
  readonly #counters: Record<Counter, string>;
  readonly #durations: typeof SERVER_DURATIONS;
  readonly #counts: Map<string, Map<string, number>>;
  readonly #observed: (() => string)[] = [];
  readonly #buckets = BUCKETS.map(() => 0);
  #seconds = 0;

  /** `counters` has each one's help text. */
  constructor(counters: Record<Counter, string>, durations: typeof SERVER_DURATIONS) {
    this.#counters = counters;
    this.#durations = durations;
    this.#counts = new Map(Object.keys(counters).map((name) => [name, new Map()]));
  }

  /** `labels` as in `a="1",b="2"`. */
  count(name: Counter, labels = "", amount = 1): void {
    const counts = this.#counts.get(name);
    counts?.set(labels, (counts.get(labels) ?? 0) + amount);
  }

  /** A value that is kept elsewhere. */
  observe(name: string, help: string, read: () => number): void {
    this.#observed.push(() => family(name, name.endsWith("_total") ? "counter" : "gauge", help, [["", read()]]));
  }

  time(seconds: number): void {
    this.#buckets[BUCKETS.findIndex((bound) => seconds <= bound)]++;
    this.#seconds += seconds;
  }

  toString(): string {
    const counters = Object.entries<string>(this.#counters).map(([name, help]) => {
      const counts = [...(this.#counts.get(name) ?? [])];
      const samples = counts.map(([labels, value]): [string, number] => [labels && `{${labels}}`, value]);
      return family(name, "counter", help, samples);
    });
    let total = 0;
    const buckets = BUCKETS.map((bound, index): [string, number] => {
      total += this.#buckets[index];
      return [`_bucket{le="${Number.isFinite(bound) ? bound : "+Inf"}"}`, total];
    });
    const durations = family(this.#durations.name, "histogram", this.#durations.help, [
      ...buckets,
      ["_sum", this.#seconds],
      ["_count", total],
    ]);
    const build = family("build_info", "gauge", "The version that this node runs.", [[`{version="${VERSION}"}`, 1]]);
    return [build, ...counters, durations, ...this.#observed.map((render) => render())].join("");
  }
}
