// Makes a module report every value that its running time could depend on.
import { readFileSync } from "node:fs";
import { rewrite } from "../../bench/timing/rewrite.ts";

export const SHIPPED = readFileSync(new URL("../../ts/wasm/core.wasm", import.meta.url));

const NOT_OPERANDS = ["result", "type", "then", "else"];

/** Which operands of an instruction steer control. */
export function conditions(name, operands) {
  if (/^(if|br_if|br_table|select|call_indirect)$/.test(name)) return operands.slice(-1);
  return [];
}

/** Those, and the operands that give an address or a length, or feed a division. */
export function timingInputs(name, operands) {
  if (name === "memory.fill") return [operands[0], operands[2]];
  if (/^memory\.|\.(div|rem)_/.test(name)) return operands;
  if (/\.(load|store)/.test(name)) return operands.slice(0, 1);
  if (/^f(32|64)/.test(name)) throw new Error(`${name}: floating point is not constant-time`);
  return conditions(name, operands);
}

/** The module calls `probe.observe(site, value)` for each operand that `choose` picks. `sites` names the instructions. */
export function instrument(module, choose) {
  const sites = [];
  const bytes = rewrite(
    module,
    (form) => {
      const operands = form.filter((part) => Array.isArray(part) && !NOT_OPERANDS.includes(part[0]));
      const chosen = choose(form[0], operands);
      return form.map((part) =>
        chosen.includes(part) ? ["call", "$observe", ["i32.const", String(sites.push(form[0]) - 1)], part] : part,
      );
    },
    '(import "probe" "observe" (func $observe (param i32 i32) (result i32)))',
  );
  return { module: new WebAssembly.Module(bytes), sites };
}
