// The default loader. The module travels inside the JavaScript, so no file, fetch or bundler plugin is needed.
import { CORE_BASE64 } from "./inline.generated.ts";

function compile(): WebAssembly.Module {
  const binary = atob(CORE_BASE64);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
  return new WebAssembly.Module(bytes);
}

/** A Cloudflare Worker may compile bytes only while it starts. A refusal is kept for the first call to report. */
function compileAtStartUp(): () => WebAssembly.Module {
  try {
    const module = compile();
    return () => module;
  } catch (cause) {
    return () => {
      throw new Error(
        'this Worker may not compile bytes: bundle it with the "workerd" condition, ' +
          "or import the package at its top level with a compatibility date of 2025-06-01 or later",
        { cause },
      );
    };
  }
}

export const loadModule: () => WebAssembly.Module =
  globalThis.navigator?.userAgent === "Cloudflare-Workers" ? compileAtStartUp() : compile;
