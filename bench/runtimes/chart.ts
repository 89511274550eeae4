// Draws one line for each job and runtime, with a dot for each kind of contender on a logarithmic scale.
import { dot, line, svg, text } from "../chart.ts";
import { figure } from "../report.ts";
import type { Row } from "./jobs.ts";

const KINDS = {
  batch: { colour: "#0b62d6", legend: "uma-macaroons, batch", x: 26 },
  single: { colour: "#38bdf8", legend: "uma-macaroons, singly", x: 222 },
  script: { colour: "#b45309", legend: "Tuned pure JS", x: 398 },
  native: { colour: "#6b7280", legend: "The runtime's own cryptography", x: 524 },
};
const [LEFT, RIGHT, TOP, ROW] = [180, 730, 96, 48];

export function chart(groups: readonly { label: string; rows: readonly Row[] }[]): string {
  const times = groups.flatMap(({ rows }) => rows.map(({ median }) => median));
  const [least, most] = [Math.min(...times) / 1.3, 1.2 * Math.max(...times)];
  const xOf = (time: number) => Math.round(LEFT + ((RIGHT - LEFT) * Math.log(time / least)) / Math.log(most / least));
  const bottom = TOP + ROW * groups.length - ROW / 2;

  const legend = Object.values(KINDS).flatMap(({ colour, legend, x }) => [
    dot(x, 50, colour),
    text(x + 12, 54, legend),
  ]);
  const ticks = [3, 10, 30, 100, 300, 1000, 3000]
    .filter((time) => time > least && time < most)
    .flatMap((time) => [
      line(xOf(time), TOP - ROW / 2, xOf(time), bottom),
      text(xOf(time), bottom + 18, time.toLocaleString("en"), 'text-anchor="middle" fill="#6b7280"'),
    ]);
  const marks = groups.flatMap(({ label, rows }, index) => {
    const y = TOP + ROW * index;
    // The figures stand above and below the line by turns, so that those of close dots do not collide.
    const dots = rows
      .toSorted((a, b) => a.median - b.median)
      .flatMap(({ kind, median }, place) => [
        dot(xOf(median), y, KINDS[kind].colour),
        text(xOf(median), y + (place % 2 ? 18 : -9), figure(median), 'text-anchor="middle" font-size="11"'),
      ]);
    return [text(LEFT - 10, y + 4, label, 'text-anchor="end"'), line(LEFT, y, RIGHT, y), ...dots];
  });
  const title = "Verifying four blocks, and adding one: median µs a token, lower is better (log scale)";
  return svg(title, bottom + 32, [...legend, ...ticks, ...marks]);
}
