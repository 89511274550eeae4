// A Biscuit of four blocks. Only its signatures are checked: no Datalog runs.
import { readFileSync } from "node:fs";
import type * as BiscuitWasm from "@biscuit-auth/biscuit-wasm";
import { flat, GRANT, NARROWING, REQUEST } from "../job.ts";
import { each, type Job } from "../measure.ts";

/** The package imports its `.wasm` as a module, which Node 20 cannot, so this links it by hand. */
async function load(): Promise<typeof BiscuitWasm> {
  const entry = import.meta.resolve("@biscuit-auth/biscuit-wasm");
  const module = new WebAssembly.Module(readFileSync(new URL("biscuit_bg.wasm", entry)));
  const imports: WebAssembly.Imports = {};
  for (const { module: path } of WebAssembly.Module.imports(module)) {
    imports[path] ??= await import(new URL(path, entry).href);
  }
  const glue = await import(new URL("biscuit_bg.js", entry).href);
  glue.__wbg_set_wasm(new WebAssembly.Instance(module, imports).exports);
  return glue;
}

const { Biscuit, KeyPair } = await load();
const root = new KeyPair();
const [privateKey, publicKey] = [root.getPrivateKey(), root.getPublicKey()];
const CHECKS = [`url("${REQUEST.htu}")`, `operation("${NARROWING.scope}")`, 'service("rs2")'];

function make(): string {
  const builder = Biscuit.builder();
  builder.addCode(`user("${GRANT.sub}"); scope("${GRANT.scope}");`);
  let token = builder.build(privateKey);
  for (const check of CHECKS) {
    const block = Biscuit.block_builder();
    block.addCode(`check if ${check};`);
    const longer = token.appendBlock(block);
    block.free();
    token.free();
    token = longer;
  }
  const text = flat(token.toBase64());
  token.free();
  return text;
}

export const biscuit: Job = each(make, (text) => {
  const token = Biscuit.fromBase64(text, publicKey);
  const blocks = token.countBlocks();
  token.free();
  return blocks === 4;
});
