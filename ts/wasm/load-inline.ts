import { CORE_BASE64 } from "./inline.generated.ts";

/** Compiles the module from the copy inside the JavaScript, so that no file or fetch is needed. */
export function loadModule(): WebAssembly.Module {
  const binary = atob(CORE_BASE64);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
  return new WebAssembly.Module(bytes);
}
