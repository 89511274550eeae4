export type LogLevel = "info" | "warn" | "error";

/** One line of the log. No member holds a token, a key, a secret or a claim. */
export interface LogEntry {
  time: string;
  level: LogLevel;
  event: string;
  [detail: string]: unknown;
}

type Details = Record<string, unknown>;

export interface Log {
  (level: LogLevel, event: string, details?: Details): void;
  /** Warns of something that lasts, once a minute for each subject. */
  seldom(subject: string, event: string, details: Details): void;
}

const LINES_A_SECOND = 50;
const MAX_SUBJECTS = 1000;

/** Callers cause warnings, so each kind is capped, and the next line says how many were left out. */
export function createLog(write: (entry: LogEntry) => void, clock: () => number): Log {
  const windows = new Map<string, { second: number; count: number }>();
  const warnedAt = new Map<string, number>();
  const log: Log = (level, event, details) => {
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
  log.seldom = (subject, event, details) => {
    const [key, now] = [`${event} ${subject}`, clock()];
    if (Math.abs(now - (warnedAt.get(key) ?? 0)) < 60_000) return;
    if (warnedAt.size >= MAX_SUBJECTS) warnedAt.clear();
    warnedAt.set(key, now);
    log("warn", event, details);
  };
  return log;
}
