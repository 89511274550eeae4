import { vi } from "vitest";

/**
 * Stands between the library and its instances. `adapt` gets the module that the library compiled and a way to
 * instantiate one, and returns the exports that the library will use. Call it before the library's first use.
 */
export function interceptInstances(adapt) {
  vi.restoreAllMocks();
  const { Instance } = WebAssembly;
  vi.spyOn(WebAssembly, "Instance").mockImplementation(function intercepted(module) {
    this.exports = adapt(module, (chosen, imports) => new Instance(chosen, imports).exports);
  });
}
