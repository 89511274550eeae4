// Replays the fuzzers' seeds, and every input that has ever failed, through their checks.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as boundary from "../fuzz/boundary.js";
import { probed } from "../fuzz/coverage.js";
import { search } from "../fuzz/search.js";
import * as token from "../fuzz/token.js";

const FINDINGS = new URL("../fuzz/findings/", import.meta.url);
const findings = existsSync(FINDINGS) ? readdirSync(FINDINGS) : [];

describe.each(Object.entries({ token, boundary }))("%s", (name, { fuzz, SEEDS }) => {
  test("the seeds", () => {
    expect(SEEDS.length).toBeGreaterThan(0);
    for (const seed of SEEDS) fuzz(seed);
  });

  test.each(findings.filter((file) => file.startsWith(name)))("%s", (file) => {
    fuzz(readFileSync(new URL(file, FINDINGS)));
  });
});

test("coverage leads the search to a fault that chance would not find", () => {
  const { counters, observe } = probed(5);
  const fuzz = (input) => {
    if ([..."fault"].every((letter, at) => observe(at, input[at] === letter.charCodeAt(0)))) throw new Error("found");
  };
  const { finding } = search({ fuzz, counters, SEEDS: [Buffer.alloc(8)], WORDS: ["x"] }, 1, (runs) => runs < 2_000_000);
  expect(finding.input.toString("latin1")).toMatch(/^fault/);
});
