/** A reviver for `JSON.parse`. JavaScript would round such a number, and the token would carry another than was written. */
export function keepingNumbers(_: string, value: unknown): unknown {
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new RangeError("unsafe number");
  return value;
}

export const isUnsafeNumber = (error: unknown): boolean =>
  error instanceof RangeError && error.message === "unsafe number";
