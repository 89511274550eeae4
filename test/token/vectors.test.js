import { MacaroonError, Verifier } from "uma-macaroons";
import { describe, expect, test } from "vitest";
import { BASELINES } from "../../bench/baselines/index.ts";
import vectors from "../fixtures/v1.json";

const { issuer, possessors, cases } = vectors;

function outcomeOf(action) {
  try {
    return action();
  } catch (error) {
    if (error.name !== "MacaroonError") throw error;
    return { error: error.code };
  }
}

const expected = (members) => ("error" in members ? members : { grant: undefined, ...members });

describe.each([["the library", (options) => new Verifier(options)], ...Object.entries(BASELINES)])(
  "%s",
  (_, create) => {
    test.each(cases)("$name", ({ token, caller, now, understands, options, call = "verify", expect: members }) => {
      const verifier = create({ issuer, possessors, ...options });
      const outcome = outcomeOf(() => verifier[call](token, { caller, now, understands }));
      expect(outcome).toStrictEqual(expected(members));
    });
  },
);

test("every case gives the same outcome in one batch, in any position", () => {
  const batch = cases.filter(({ call, options }) => !call && !options);
  const verifier = new Verifier({ issuer, possessors });
  for (let shift = 0; shift < 8; shift++) {
    const items = [...batch.slice(shift), ...batch.slice(0, shift)];
    const outcomes = verifier.verifyMany(items).map((it) => (it instanceof MacaroonError ? { error: it.code } : it));
    expect(outcomes).toStrictEqual(items.map((item) => expected(item.expect)));
  }
});

test("no error message holds any of the token or a key", () => {
  for (const { token, options, call = "verify", ...item } of cases.filter((it) => it.expect.error)) {
    const verify = () => new Verifier({ issuer, possessors, ...options })[call](token, item);
    expect(verify).toThrow(MacaroonError);
    expect(verify).not.toThrow(/[\w-]{22}/);
  }
});
