// The sidecar's verdicts, for Prometheus.
import type { VerdictReport } from "../resource/core/reporting.ts";
import { Metrics, PROMETHEUS_TEXT } from "../server/support/metrics.ts";

export function createVerdictMetrics(): { count(verdict: VerdictReport): void; answer(): Response } {
  const metrics = new Metrics(
    { guard_verdicts_total: "Checks, by status and OAuth error." },
    { name: "guard_duration_seconds", help: "How long a check takes." },
  );
  return {
    count({ status, error = "", duration }) {
      metrics.count("guard_verdicts_total", `status="${status}",error="${error}"`);
      metrics.time(duration);
    },
    answer: () =>
      new Response(String(metrics), { headers: { "content-type": PROMETHEUS_TEXT, "cache-control": "no-store" } }),
  };
}
