export type LogLevel = "info" | "warn" | "error";

/** One line of the log. No member holds a token, a key, a secret or a claim. */
export interface LogEntry {
  time: string;
  level: LogLevel;
  event: string;
  [detail: string]: unknown;
}

export type Log = (level: LogLevel, event: string, details?: Record<string, unknown>) => void;

const LINES_A_SECOND = 50;

/** Callers cause warnings, so each kind is capped, and the next line says how many were left out. */
export function createLog(write: (entry: LogEntry) => void, clock: () => number): Log {
  const windows = new Map<string, { second: number; count: number }>();
  return (level, event, details) => {
    const now = clock();
    const second = Math.floor(now / 1000);
    let window = windows.get(event);
    const suppressed = window && window.second !== second ? window.count - LINES_A_SECOND : 0;
    if (window?.second !== second) {
      window = { second, count: 0 };
      windows.set(event, window);
    }
    if (level !== "info" && ++window.count > LINES_A_SECOND) return;
    write({ time: new Date(now).toISOString(), level, event, ...details, ...(suppressed > 0 && { suppressed }) });
  };
}
