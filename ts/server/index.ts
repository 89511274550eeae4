export type { Provider } from "./operations/providers/provider.ts";
export { type AuthorizationServer, createAuthorizationServer } from "./server.ts";
export type { ServerOptions } from "./settings.ts";
export type { Store } from "./store/store.ts";
export type { SpentStore } from "./store/tables/spent.ts";
export { SettingError } from "./support/errors.ts";
export type { LogEntry } from "./support/log.ts";
