// How a gateway names the request that it asks about. A sidecar reads one way only, since the headers of any other
// come from the sender.
import { isHostAndPort } from "../protocol/urls.ts";

export interface Naming {
  methodHeader: string;
  targetHeader: string;
  /** The path and the query in the target header's value, or "". */
  targetIn(value: string): string;
  /** Paths that the gateway has routed in one way, and that the service might route in another. */
  ambiguousPath?: RegExp;
}

export const FORWARDED: Naming = {
  methodHeader: "X-Forwarded-Method",
  targetHeader: "X-Forwarded-Uri",
  targetIn: (value) => value,
};

export const INGRESS_NGINX: Naming = {
  methodHeader: "X-Original-Method",
  targetHeader: "X-Original-URL",
  targetIn(value) {
    // The host is the sender's, unchecked.
    const [, host = "", target = ""] = /^https?:\/\/([^/]*)(.*)$/.exec(value) ?? [];
    return isHostAndPort(host) ? target : "";
  },
  // The files in examples/gateways refuse these themselves, which an Ingress has no way to say.
  ambiguousPath: /\/\/|[;\\]|%(25)*(00|2f|5c)|%25[\da-f]?%(3\d|[46][1-6])|\/(\.|%(25)*2e){1,2}(\/|%(25)*3b|$)/i,
};
