// Calls verifyMany for ten seconds and does nothing else, so that a profiler sees only that.
import { isStandardResult, standardToken } from "./job.ts";
import { verifier } from "./library.ts";

const batches = Array.from({ length: 32 }, () => Array.from({ length: 64 }, () => standardToken()));
for (const end = performance.now() + 10_000; performance.now() < end; ) {
  for (const batch of batches) {
    if (!verifier.verifyMany(batch).every(isStandardResult)) throw new Error("a result was wrong");
  }
}
