// The default loader. The module travels inside the JavaScript, so no file, fetch or bundler plugin is needed.
import { CORE_BASE64 } from "./inline.generated.ts";

const ADVICE =
  "It needs SIMD (Safari 16.4, Chrome 91, Firefox 89); under a Content-Security-Policy, 'wasm-unsafe-eval' in " +
  'script-src; and on Vercel\'s edge, a bundle made with the "edge-light" condition';
const WORKER_ADVICE =
  'Bundle this Worker with the "workerd" condition, or import the package at its top level and set a ' +
  "compatibility date of 2025-06-01 or later";

function moduleBytes(): Uint8Array<ArrayBuffer> {
  // The loop below costs a cold start 2 ms.
  if (globalThis.Buffer) return globalThis.Buffer.from(CORE_BASE64, "base64");
  const binary = atob(CORE_BASE64);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}

function compile(advice = ADVICE): WebAssembly.Module {
  try {
    return new WebAssembly.Module(moduleBytes());
  } catch (cause) {
    throw new Error(`uma-macaroons: WebAssembly did not compile. ${advice}`, { cause });
  }
}

/** A Cloudflare Worker may compile bytes only while it starts. A refusal is kept for the first call to report. */
function compileAtStartUp(): () => WebAssembly.Module {
  try {
    const module = compile(WORKER_ADVICE);
    return () => module;
  } catch (refusal) {
    return () => {
      throw refusal;
    };
  }
}

export const loadModule: () => WebAssembly.Module =
  globalThis.navigator?.userAgent === "Cloudflare-Workers" ? compileAtStartUp() : compile;
