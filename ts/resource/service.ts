// What a guard and a claims handler share.

import { OAuthError } from "../client/errors.ts";
import type { OAuthClientOptions } from "../client/oauth/oauth-client.ts";
import { REMOTE_SERVER_OPTIONS } from "../client/oauth/remote-server.ts";
import { optionalFunction } from "../token/arguments.ts";
import { unavailable } from "./core/responses.ts";

export interface ServiceOptions extends OAuthClientOptions {
  /** Origins whose pages may call this service. */
  corsOrigins?: string[];
  /** Told why a request got 503, or an owner's ID token was refused. Default: a line on the console, at most one a second. */
  onError?: (error: OAuthError) => void;
}

export const SERVICE_OPTIONS = [...REMOTE_SERVER_OPTIONS, "credentials", "corsOrigins", "onError"] as const;

/** Turns a failure to ask the authorization server into a 503, and lets other errors through. */
export function outageHandler({ onError }: ServiceOptions): (error: unknown) => Response {
  let lastSecond = 0;
  const print = ({ message }: OAuthError): void => {
    const second = Math.floor(Date.now() / 1000);
    if (second !== lastSecond) console.error(`uma-macaroons: ${message}`);
    lastSecond = second;
  };
  const report = optionalFunction(onError, "onError") ?? print;
  return (error) => {
    if (!(error instanceof OAuthError)) throw error;
    report(error);
    return unavailable(error);
  };
}
