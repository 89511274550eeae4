// Changes a compiled module's instructions, by way of binaryen's text format.
import binaryen from "binaryen";

/** An instruction or declaration: its name, its immediates, then its operands. */
export type Form = (string | Form)[];

function parse(text: string): Form {
  const open: Form[] = [[]];
  for (const [token] of text.matchAll(/"(?:[^"\\]|\\.)*"|;;.*|[()]|[^\s()]+/g)) {
    if (token === "(") open.push([]);
    else if (token === ")") open[open.length - 2].push(open.pop() as Form);
    else if (!token.startsWith(";;")) open[open.length - 1].push(token);
  }
  return open[0][0] as Form;
}

const print = (form: string | Form): string => (typeof form === "string" ? form : `(${form.map(print).join(" ")})`);

const { Features } = binaryen;
const FEATURES =
  Features.SIMD128 | Features.BulkMemory | Features.BulkMemoryOpt | Features.SignExt | Features.MutableGlobals;

/** Passes every form through `change`, operands first, and adds `declarations` to the module. */
export function rewrite(
  bytes: Uint8Array,
  change: (form: Form) => Form,
  declarations: string,
): Uint8Array<ArrayBuffer> {
  const original = binaryen.readBinary(bytes);
  const [, ...fields] = parse(original.emitText());
  original.dispose();
  const visit = (form: string | Form): string | Form => (typeof form === "string" ? form : change(form.map(visit)));
  // Imports must come before any definition.
  const imports = fields.filter((field) => field[0] === "import");
  const rest = fields.filter((field) => field[0] !== "import").map(visit);
  const changed = binaryen.parseText(
    `(module ${imports.map(print).join(" ")} ${declarations} ${rest.map(print).join(" ")})`,
  );
  try {
    changed.setFeatures(FEATURES);
    if (!changed.validate()) throw new Error("the rewritten module is not valid");
    return new Uint8Array(changed.emitBinary());
  } finally {
    changed.dispose();
  }
}
