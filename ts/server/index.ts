export { SettingError } from "./errors.ts";
export type { LogEntry } from "./log.ts";
export { type AuthorizationServer, createAuthorizationServer } from "./server.ts";
export type { Provider, ServerOptions } from "./settings.ts";
export type { SpentStore } from "./store/spent.ts";
export type { Store } from "./store/store.ts";
