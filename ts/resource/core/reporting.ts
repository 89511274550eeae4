// Telling whoever runs a service what its guard has decided.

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

/** The end of one check. If the request was let through, the status is 200, and the reason is empty. */
export interface VerdictReport extends RefusalReport {
  /** In seconds, with the wait for the authorization server. */
  duration: number;
}

export interface ReportingOptions {
  /** Is told of each check's verdict, in the asynchronous context of its request. */
  onVerdict?: (report: VerdictReport) => unknown;
  /** Is told of each request that the guard does not let through, and why. Default: nobody is. */
  onRefusal?: (report: RefusalReport) => unknown;
}

const MAX_REASON_LENGTH = 1200;

/** A fault in the application's hook must neither change the answer nor end the process. */
async function tell<Report>(name: string, hook: (report: Report) => unknown, report: Report): Promise<void> {
  try {
    await hook(report);
  } catch (fault) {
    console.error(`uma-macaroons: ${name} failed:`, fault);
  }
}

/** There is none without a hook, so that such a guard spends no time on reports. */
export function reporterOf(options: ReportingOptions): ((report: VerdictReport) => void) | undefined {
  const onVerdict = optionalFunction(options.onVerdict, "onVerdict");
  const onRefusal = optionalFunction(options.onRefusal, "onRefusal");
  if (!onVerdict && !onRefusal) return undefined;
  return ({ status, error, reason, method, path, duration }) => {
    const report = {
      status,
      error,
      reason: forLog(reason, MAX_REASON_LENGTH),
      method: forLog(method),
      path: forLog(path),
    };
    if (onVerdict) void tell("onVerdict", onVerdict, { ...report, duration });
    if (onRefusal && status !== 200) void tell("onRefusal", onRefusal, report);
  };
}
