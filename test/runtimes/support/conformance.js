import { expect } from "vitest";
import { Verifier } from "../../../dist/index.js";
import vectors from "../../fixtures/v1.json";

/** Judges what app/conformance.js reported from a runtime. */
export function expectConformance({ failure, single, batched, written }) {
  expect(failure).toBeUndefined();
  const { cases } = vectors;
  const named = (outcomes, list) => outcomes.map((outcome, index) => [list[index].name, outcome]);
  const answers = (list) => list.map(({ name, expect: answer }) => [name, answer]);
  expect(named(single, cases)).toEqual(answers(cases));
  const batch = cases.filter(({ call, options }) => !call && !options);
  expect(named(batched, batch)).toEqual(answers(batch));

  const { keys, token, verified, decoded } = written;
  expect(new Set(keys.map(({ key }) => key)).size).toBe(keys.length);
  expect(verified.scope).toEqual(["read"]);
  expect(verified.blocks[1].nested[0].sealed).toEqual([{ city: "Zürich 🏔" }]);
  expect(decoded.blocks[1].nested[0].sealed).toEqual([null]);
  // What was written there, by that clock, also verifies here.
  const here = new Verifier({ issuer: keys[0].uri, possessors: keys });
  expect(here.verify(token, { caller: keys.at(-1).uri })).toEqual(verified);
}
