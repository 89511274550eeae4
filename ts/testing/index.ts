export type { Caller } from "./caller.ts";
export {
  type LocalGuardOptions,
  type PassedOn,
  type TestGuard,
  type TestGuardOptions,
  testGuard,
} from "./test-guard.ts";
