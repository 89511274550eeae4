// Counts which way each branch goes, in the module and in the library's JavaScript.
import { fileURLToPath } from "node:url";
import { compileFunction } from "node:vm";
import { build } from "rolldown";
import { parseAst } from "rolldown/parseAst";
import { conditions, instrument, SHIPPED } from "../wasm/instrument.js";

/** Two counters for each of `sites` branches, and the probe that moves them. */
export function probed(sites) {
  const counters = new Uint32Array(2 * sites);
  const observe = (site, value) => {
    counters[2 * site + (value ? 1 : 0)]++;
    return value;
  };
  return { counters, observe };
}

/** An instance of the shipped module. */
export function coveredModule() {
  const { module, sites } = instrument(SHIPPED, conditions);
  const { counters, observe } = probed(sites.length);
  return { counters, core: new WebAssembly.Instance(module, { probe: { observe } }).exports };
}

function* nodesOf(node) {
  if (typeof node !== "object" || node === null) return;
  if (node.type) yield node;
  for (const child of Object.values(node)) yield* nodesOf(child);
}

/** The built entry point, with a probe around every condition and each side of every `&&`, `||` and `??`. */
export async function coveredLibrary() {
  const entry = fileURLToPath(new URL("../../dist/index.js", import.meta.url));
  const [{ code }] = (await build({ input: entry, write: false, output: { format: "cjs" } })).output;
  const tested = [...nodesOf(parseAst(code))].flatMap((node) => {
    if (node.type === "LogicalExpression") return [node.left, node.right];
    // A case's test is evaluated only when the cases before it have failed.
    return node.test ?? [];
  });
  const insertions = tested.flatMap(({ start, end }, site) => [
    { at: start, rank: -end, text: ` observe(${site}, ` },
    { at: end, rank: -code.length - 1, text: ")" },
  ]);
  insertions.sort((a, b) => a.at - b.at || a.rank - b.rank);
  const pieces = insertions.map(({ at, text }, index) => code.slice(insertions[index - 1]?.at ?? 0, at) + text);
  const source = `${pieces.join("")}${code.slice(insertions.at(-1).at)}`;
  const { counters, observe } = probed(tested.length);
  const library = {};
  compileFunction(source, ["exports", "observe"], { filename: "probed-library.js" })(library, observe);
  return { counters, library };
}
