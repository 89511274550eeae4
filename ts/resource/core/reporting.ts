// Telling whoever runs a service why it refused a request.

import { forLog } from "../../client/support/log-text.ts";
import { optionalFunction } from "../../token/arguments.ts";

/** A request that a guard did not let through. Every member is printable, and none holds a token or a query. */
export interface RefusalReport {
  status: number;
  /** The answer's OAuth error code. There is none if the request had no token, or got a UMA ticket. */
  error: string | undefined;
  /** All that the guard knows of the cause, which is more than it tells the caller. Its wording may change. */
  reason: string;
  method: string;
  path: string;
}

export type RefusalReporter = (report: RefusalReport) => unknown;

const MAX_REASON_LENGTH = 1200;

/** A fault in the application's reporter must neither change the answer nor end the process. */
export function safeReporter(onRefusal: RefusalReporter | undefined): RefusalReporter | undefined {
  const report = optionalFunction(onRefusal, "onRefusal");
  if (!report) return undefined;
  return async ({ status, error, reason, method, path }) => {
    try {
      await report({
        status,
        error,
        reason: forLog(reason, MAX_REASON_LENGTH),
        method: forLog(method),
        path: forLog(path),
      });
    } catch (fault) {
      console.error("uma-macaroons: onRefusal failed:", fault);
    }
  };
}
