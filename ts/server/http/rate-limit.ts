import type { Settings } from "../settings.ts";
import { type Incoming, Refusal } from "./call.ts";

const WINDOW_MS = 60_000;
const MOST_ADDRESSES = 100_000;

/** Who sent a request. One IPv6 customer has a whole /64, so that counts as one address. */
export function senderOf(request: Incoming, trustProxy: number): string {
  // Each trusted proxy appends the address that it saw; whatever stands before those is the sender's own text.
  const forwarded = trustProxy > 0 ? request.header("x-forwarded-for")?.split(",").at(-trustProxy)?.trim() : undefined;
  const address = (forwarded ?? request.address).slice(0, 64);
  const version4 = /^(?:::ffff:)?(\d+\.\d+\.\d+\.\d+)(?::\d+)?$/i.exec(address);
  if (version4) return version4[1];
  const bracketed = `http://${address.startsWith("[") ? address : `[${address}]`}`;
  if (!URL.canParse(bracketed)) return "unknown";
  const [head, tail = []] = new URL(bracketed).hostname
    .slice(1, -1)
    .split("::")
    .map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return `${groups.slice(0, 4).join(":")}::/64`;
}

/** Counts events by sender, a minute at a time, on this node. */
export class RateLimit {
  readonly #settings: Settings;
  readonly #what: string;
  readonly #counts = new Map<string, number>();
  readonly #offenders = new Set<string>();
  #began = Number.NEGATIVE_INFINITY;

  constructor(settings: Settings, what: string) {
    this.#settings = settings;
    this.#what = what;
  }

  /** Costs nothing while nobody is over the limit. */
  isOver(request: Incoming): boolean {
    if (this.#offenders.size === 0) return false;
    this.#renew(this.#settings.clock());
    return this.#offenders.has(senderOf(request, this.#settings.trustProxy));
  }

  /** Throws a 429 when the sender is over the limit. */
  count(request: Incoming): void {
    const { clock, rateLimit, trustProxy } = this.#settings;
    const now = clock();
    this.#renew(now);
    const sender = senderOf(request, trustProxy);
    const count = (this.#counts.get(sender) ?? 0) + 1;
    this.#counts.set(sender, count);
    if (count <= rateLimit) return;
    this.#offenders.add(sender);
    throw new Refusal(429, "too_many_requests", `too many ${this.#what} from this address`, {
      "retry-after": String(Math.ceil((this.#began + WINDOW_MS - now) / 1000)),
    });
  }

  #renew(now: number): void {
    if (Math.abs(now - this.#began) < WINDOW_MS && this.#counts.size < MOST_ADDRESSES) return;
    this.#counts.clear();
    this.#offenders.clear();
    this.#began = now;
  }
}
