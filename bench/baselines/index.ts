import { EngineVerifier, type VerifierOptions } from "../../ts/token/verifier.ts";
import { noble } from "./noble.ts";
import { noblePlain } from "./noble-plain.ts";
import { nodeHash } from "./node-crypto.ts";
import { ScriptEngine } from "./script-engine.ts";

/** The library's verifier with other cryptography in the crate's place. The tests run the vectors on each. */
export const BASELINES = {
  "pure JS": (options: VerifierOptions) => new EngineVerifier(options, new ScriptEngine(noble)),
  "plain pure JS": (options: VerifierOptions) => new EngineVerifier(options, new ScriptEngine(noblePlain)),
  "node:crypto": (options: VerifierOptions) => new EngineVerifier(options, new ScriptEngine(nodeHash)),
};
