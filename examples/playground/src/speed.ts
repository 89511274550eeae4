// The speed test's button and bars.
import { byId, element, visible } from "./dom.ts";
import type { SpeedJob, SpeedReport, Timing } from "./speed-worker.ts";

function drawTimings(timings: Timing[]): HTMLElement {
  const fastest = Math.min(...timings.map(({ microseconds }) => microseconds));
  const rows = timings.map(({ name, microseconds }) => {
    const bar = element("span", "bar");
    bar.style.width = `${(100 * fastest) / microseconds}%`;
    const speed = element("strong", "", `${(timings[0].microseconds / microseconds).toFixed(1)}×`);
    const figure = element("span", "figure", speed, ` ${microseconds.toFixed(1)} µs a token`);
    return element("li", "", element("span", "", name), element("span", "track", bar), figure);
  });
  return element("ul", "timings", ...rows);
}

export function startSpeedTest(currentJob: () => SpeedJob): void {
  const start = byId("race", HTMLButtonElement);
  const place = byId("speed", HTMLElement);
  start.addEventListener("click", () => {
    if (start.getAttribute("aria-disabled") === "true") return;
    start.setAttribute("aria-disabled", "true");
    place.replaceChildren(element("p", "quiet", "Measuring…"));
    const worker = new Worker(new URL("./speed-worker.ts", import.meta.url), { type: "module" });
    const finish = (report: SpeedReport): void => {
      worker.terminate();
      start.removeAttribute("aria-disabled");
      place.replaceChildren(
        "timings" in report
          ? drawTimings(report.timings)
          : element("p", "problem", `Nothing was measured: ${visible(report.problem)}`),
      );
    };
    worker.onmessage = ({ data }) => finish(data);
    worker.onerror = ({ message }) => finish({ problem: message || "the worker did not load" });
    worker.postMessage(currentJob());
  });
}
