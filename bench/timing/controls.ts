// The shipped module with a leak put in. A check that passes one of these proves nothing.
import { type Form, rewrite } from "./rewrite.ts";

/** Compares MACs a byte at a time, and stops at the first difference. */
export function withEarlyExit(module: Uint8Array): Uint8Array<ArrayBuffer> {
  return rewrite(
    module,
    (form) => (form[0] === "v128.any_true" ? ["call", "$any_byte", ...form.slice(1)] : form),
    `(func $any_byte (param $bytes v128) (result i32) (local $seen i32)
      (loop $next
        (if (i8x16.extract_lane_u 0 (local.get $bytes)) (then (return (i32.const 1))))
        (local.set $bytes (i8x16.shuffle 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 0 (local.get $bytes) (local.get $bytes)))
        (br_if $next (i32.lt_u (local.tee $seen (i32.add (local.get $seen) (i32.const 1))) (i32.const 16))))
      (i32.const 0))`,
  );
}

function usingStoredBytes(module: Uint8Array, use: (byte: string) => string): Uint8Array<ArrayBuffer> {
  const leak = (form: Form): Form => [...form.slice(0, -1), ["call", "$leak", ...form.slice(-1)]];
  return rewrite(
    module,
    (form) => (form[0] === "v128.store" ? leak(form) : form),
    `(func $leak (param $bytes v128) (result v128)
      (drop ${use("(i8x16.extract_lane_u 0 (local.get $bytes))")})
      (local.get $bytes))`,
  );
}

/** Indexes a table by a byte of each vector that is stored. */
export const withTableLookUp = (module: Uint8Array) => usingStoredBytes(module, (byte) => `(i32.load8_u ${byte})`);

/** Selects by a bit of each vector that is stored. An engine may compile `select` to a branch. */
export const withSelect = (module: Uint8Array) =>
  usingStoredBytes(module, (byte) => `(select (i32.const 1) (i32.const 2) (i32.and ${byte} (i32.const 1)))`);
