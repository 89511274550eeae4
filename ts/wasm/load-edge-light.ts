// Vercel's edge runtime never compiles bytes; its bundlers hand over a compiled module for this suffix.
import compiled from "./core.wasm?module";

export const loadModule = (): WebAssembly.Module => compiled;
