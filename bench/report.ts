// Markdown tables, for the terminal and for the manual.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";

const PAGES = ["performance", "benchmarks"].map((name) => new URL(`../docs/${name}.md`, import.meta.url));

export const figure = (value: number): string =>
  value < 100 ? value.toFixed(1) : Math.round(value).toLocaleString("en");

/** A virtual machine gives processors of different generations the same name. */
function cpuFamily(): string {
  const family = existsSync("/proc/cpuinfo") && /^cpu family\s*: (\d+)/m.exec(readFileSync("/proc/cpuinfo", "utf8"));
  return family ? ` family ${family[1]}` : "";
}

export const platform = (): string =>
  `${cpus()[0].model.trim()}${cpuFamily()}, ${cpus().length} cores, ${process.platform} ${process.arch}, ` +
  `Node ${process.versions.node} (V8 ${process.versions.v8.split(".", 2).join(".")})`;

/** The command's argument, as a pattern for the names of the rows to measure. */
export const wantedRows = (): RegExp => new RegExp(process.argv.slice(2).find((it) => !it.startsWith("--")) ?? "");

/** Columns that hold only figures and gaps are set to the right. */
export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const rule = head.map((_, column) => (rows.every((row) => /^(-?\d|$)/.test(row[column])) ? "--:" : "---"));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

/** For a table that the manual sums up in a sentence. */
export const show = (content: string): void => console.log(`${content}\n`);

/** Prints a section and, under `--write`, puts it between its markers in the page. */
export function report(name: string, content: string): void {
  show(content);
  if (!process.argv.includes("--write")) return;
  const section = new RegExp(`(<!-- ${name} -->)[^]*?(<!-- end -->)`);
  const file = PAGES.find((it) => section.test(readFileSync(it, "utf8")));
  if (!file) throw new Error(`the manual has no section "${name}"`);
  writeFileSync(
    file,
    readFileSync(file, "utf8").replace(section, (_, start, end) => `${start}\n${content}\n${end}`),
  );
}
