import { Refusal } from "../support/refusal.ts";
import type { HttpRequest } from "./call.ts";

interface LimitSettings {
  rateLimit: number;
  trustProxy: number;
  clock: () => number;
}

const WINDOW_MS = 60_000;
const MAX_ADDRESSES = 100_000;

/** Who sent a request. One IPv6 customer has a whole /64, so that counts as one address. */
function senderOf(request: HttpRequest, trustProxy: number): string {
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
  readonly #settings: LimitSettings;
  readonly #what: string;
  readonly #counts = new Map<string, number>();
  readonly #offenders = new Set<string>();
  #began = Number.NEGATIVE_INFINITY;

  constructor(settings: LimitSettings, what: string) {
    this.#settings = settings;
    this.#what = what;
  }

  senderOf(request: HttpRequest): string {
    return senderOf(request, this.#settings.trustProxy);
  }

  /** Costs nothing while nobody is over the limit. */
  isOver(request: HttpRequest): boolean {
    if (this.#offenders.size === 0) return false;
    this.#renew(this.#settings.clock());
    return this.#offenders.has(this.senderOf(request));
  }

  /** Throws `too_many_requests` when the sender is over the limit. */
  count(request: HttpRequest): void {
    const { clock, rateLimit } = this.#settings;
    const now = clock();
    this.#renew(now);
    const sender = this.senderOf(request);
    const count = (this.#counts.get(sender) ?? 0) + 1;
    this.#counts.set(sender, count);
    if (count <= rateLimit) return;
    this.#offenders.add(sender);
    const headers = { "retry-after": String(Math.ceil((this.#began + WINDOW_MS - now) / 1000)) };
    throw new Refusal("too_many_requests", `too many ${this.#what} from this address`, { headers });
  }

  #renew(now: number): void {
    if (Math.abs(now - this.#began) < WINDOW_MS && this.#counts.size < MAX_ADDRESSES) return;
    this.#counts.clear();
    this.#offenders.clear();
    this.#began = now;
  }
}
