// Cloudflare compiles an imported module when the Worker is deployed.
import compiled from "./core.wasm";

export const loadModule = (): WebAssembly.Module => compiled;
