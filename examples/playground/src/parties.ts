// The cast of the playground.
import { generateKey, type PossessorKey } from "uma-macaroons";

export const ISSUER = "https://as.example";
export const APP = "https://app.example";
export const PRINTER = "https://print.example";
export const STORE = "https://store.example";
export const REGISTRY = "https://registry.example";
export const THIEF = "https://thief.example";

/** Who holds the token, in order. A chain is the first few of these. */
export const ROUTE = [
  ISSUER,
  APP,
  PRINTER,
  STORE,
  "https://resize.example",
  "https://archive.example",
  "https://billing.example",
  "https://mail.example",
];

const ROUTE_NAMES = [
  "Authorization server",
  "Photo app",
  "Print service",
  "Photo store",
  "Resizer",
  "Archive",
  "Billing",
  "Mailer",
];

const NAMES = new Map([
  ...ROUTE.map((uri, index) => [uri, ROUTE_NAMES[index]] as const),
  [REGISTRY, "Age registry"],
  [THIEF, "Thief"],
]);

export const nameOf = (uri: string): string => NAMES.get(uri) ?? uri;

/** The thief is registered too: having a key of one's own must not be enough. */
export const registerEveryone = (): PossessorKey[] => [...NAMES.keys()].map((uri) => ({ uri, key: generateKey() }));
