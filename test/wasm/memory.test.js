import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { codeOf, NOW, parties } from "../support/parties.js";
import { interceptInstances } from "./instances.js";

const memories = [];
interceptInstances((module, instantiate) => {
  const core = instantiate(module);
  memories.push(core.memory);
  return core;
});

// Recording the stacks of half a million refusals would take as long as all the rest.
Error.stackTraceLimit = 0;

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");

function usage() {
  collect();
  collect();
  const { heapUsed, external } = process.memoryUsage();
  return { script: heapUsed + external, module: memories.map(({ buffer }) => buffer.byteLength) };
}

test("a million verifications, good and bad, leave memory flat", { timeout: 300_000 }, () => {
  const { as, client, rs1, verifier, grant } = parties();
  const stranger = parties().as;
  const outcomes = {};
  const count = (code) => {
    outcomes[code] = (outcomes[code] ?? 0) + 1;
  };

  /** 100 verifications of new tokens, so that anything remembered about a token would add up. */
  function round(serial) {
    const good = grant({ sub: `user-${serial}` });
    const tokens = [
      good,
      good,
      good,
      good,
      as.start().seal({ serial }, { readers: [] }).to(client.uri),
      `${good.slice(0, -9)}AAAAAAAA${good.at(-1)}`,
      `${good}!`,
      stranger.start().to(client.uri),
      as.start().to(rs1.uri),
      grant({ exp: serial }),
    ];
    const items = tokens.map((token) => ({ token, caller: client.uri, now: NOW }));
    for (const item of items) count(codeOf(() => verifier.verify(item.token, item)));
    for (const outcome of verifier.verifyMany(Array(9).fill(items).flat())) count(outcome.code ?? "accepted");
  }

  for (let serial = 0; serial < 500; serial++) round(serial);
  const before = usage();
  for (let serial = 500; serial < 10_500; serial++) round(serial);
  const after = usage();

  const tenth = 105_000;
  expect(outcomes).toEqual({
    accepted: 5 * tenth,
    bad_mac: tenth,
    malformed: tenth,
    unknown_possessor: tenth,
    wrong_recipient: tenth,
    expired: tenth,
  });
  expect(after.module).toEqual([before.module[0]]);
  expect(after.script - before.script).toBeLessThan(1_000_000);
});
