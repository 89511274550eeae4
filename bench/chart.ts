// Draws the verification times as an SVG. The scale is logarithmic, so the marks are dots: a bar would have no zero.
import type { Labelled } from "./contenders.ts";
import type { Timing } from "./measure.ts";
import { figure } from "./report.ts";

const KINDS = {
  library: { colour: "#0b62d6", legend: "uma-macaroons" },
  baseline: { colour: "#b45309", legend: "The same checks on other cryptography" },
  peer: { colour: "#6b7280", legend: "Nearest job in another library" },
};
const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 230, 700, 84, 26];

export const text = (x: number, y: number, content: string, attributes = "") =>
  `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
export const line = (x1: number, y1: number, x2: number, y2: number) =>
  `<line x1="${x1}" y1="${y1}" x2="${x2}" y2="${y2}" stroke="#e5e7eb"/>`;
export const dot = (x: number, y: number, colour: string) => `<circle cx="${x}" cy="${y}" r="6" fill="${colour}"/>`;

export function chart(timed: readonly (Labelled & Timing)[]): string {
  const rows = timed.toSorted((a, b) => a.median - b.median);
  const [least, most] = [rows[0].median / 2, 1.2 * rows[rows.length - 1].median];
  const xOf = (time: number) => Math.round(LEFT + ((RIGHT - LEFT) * Math.log(time / least)) / Math.log(most / least));
  const bottom = TOP + ROW * rows.length - ROW / 2;
  const title = "Verifying a chain of four blocks: median µs a token, lower is better (log scale)";

  const legend = Object.values(KINDS).flatMap(({ colour, legend }, index) => {
    const x = [26, 166, 476][index];
    return [dot(x, 50, colour), text(x + 12, 54, legend)];
  });
  const ticks = [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000]
    .filter((time) => time > least && time < most)
    .flatMap((time) => [
      line(xOf(time), TOP - ROW / 2, xOf(time), bottom),
      text(xOf(time), bottom + 18, time.toLocaleString("en"), 'text-anchor="middle" fill="#6b7280"'),
    ]);
  const marks = rows.flatMap(({ label, kind, median }, index) => {
    const [x, y] = [xOf(median), TOP + ROW * index];
    const weight = `font-weight="${kind === "library" ? 700 : 400}"`;
    return [
      text(LEFT - 10, y + 4, label, `text-anchor="end" ${weight}`),
      line(LEFT, y, x, y),
      dot(x, y, KINDS[kind].colour),
      text(x + 11, y + 4, figure(median), weight),
    ];
  });
  return svg(title, bottom + 32, [...legend, ...ticks, ...marks]);
}

export function svg(title: string, height: number, parts: readonly string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#111827">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(20, 27, title, 'font-size="15" font-weight="700"'),
    ...parts,
    "</svg>\n",
  ].join("\n");
}
