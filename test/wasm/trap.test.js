// No input is known to trap, so these tests run a module that traps on demand, deep inside a call.
import { MacaroonError } from "uma-macaroons";
import { expect, test } from "vitest";
import { rewrite } from "../../bench/timing/rewrite.ts";
import { parties, thrownBy } from "../support/parties.js";
import { interceptInstances } from "./instances.js";
import { SHIPPED } from "./instrument.js";

const trapping = new WebAssembly.Module(
  rewrite(
    SHIPPED,
    (form) => (form[0] === "v128.store" ? ["block", form, ["if", ["call", "$due"], ["then", ["unreachable"]]]] : form),
    '(import "fault" "due" (func $due (result i32)))',
  ),
);

const memories = [];
let storesLeft = Number.POSITIVE_INFINITY;
interceptInstances((_, instantiate) => {
  const core = instantiate(trapping, { fault: { due: () => --storesLeft === 0 } });
  memories.push(Buffer.from(core.memory.buffer));
  return core;
});

const { as, client, rs1, keys, verifier, verify, grant } = parties();
const token = grant();

test.each([
  ["decoding", 2, () => verify(token, client)],
  ["verifying", 200, () => verify(token, client)],
  ["a batch", 200, () => verifier.verifyMany([{ token, caller: client.uri }])],
  ["writing", 50, () => as.start().seal({ secret: 1 }, { readers: [] }).to(client.uri)],
  ["loading a key", 20, () => verifier.add(keys.rs1)],
])("after a trap in %s there is no verdict, the memory is wiped, and a new instance takes over", (_, stores, call) => {
  const instances = memories.length;
  storesLeft = stores;
  const error = thrownBy(call);
  expect(error).toBeInstanceOf(WebAssembly.RuntimeError);
  expect(error).not.toBeInstanceOf(MacaroonError);
  expect(memories.at(-1).some((byte) => byte !== 0)).toBe(false);

  expect(verify(client.extend(token).to(rs1.uri), rs1).scope).toEqual(["read", "print"]);
  expect(memories).toHaveLength(instances + 1);
});
