// Calls to a provider. Each failure's message names the document, and what was wrong with it.
import type { JWK } from "jose";
import { readBody } from "../../../protocol/body.ts";
import { isLoopback, parseWebUrl, withoutFinalSlash } from "../../../protocol/urls.ts";
import { isObject } from "../../../token/restrictions.ts";
import type { Description } from "./description.ts";

const TIMEOUT_SECONDS = 3;
const MAX_BYTES = 2 ** 20;

/** A query may hold a secret. */
const shown = ({ origin, pathname }: URL): string => (origin + pathname).slice(0, 300);

const fault = (url: URL, what: string): Error => new Error(`${shown(url)} ${what}`);

function unreachable(url: URL, error: Error): never {
  if (error.name === "TimeoutError") throw fault(url, `gave no answer within ${TIMEOUT_SECONDS} s`);
  let root: Error & { code?: unknown } = error;
  while (root.cause instanceof Error) root = root.cause;
  // A proxy's refusal has this code, and its status in the message.
  const isNamed = typeof root.code === "string" && root.code !== "UND_ERR_ABORTED";
  throw fault(url, `cannot be reached: ${isNamed ? root.code : root.message}`);
}

export async function fetchObject(
  url: URL,
  post?: { authorization: string; body: URLSearchParams },
): Promise<Record<string, unknown>> {
  const response = await fetch(url, {
    headers: { accept: "application/json, application/jwk-set+json" },
    ...(post && {
      method: "POST",
      headers: { accept: "application/json", authorization: post.authorization },
      body: post.body,
    }),
    redirect: "manual",
    signal: AbortSignal.timeout(1000 * TIMEOUT_SECONDS),
  }).catch((error) => unreachable(url, error));
  if (!response.ok) {
    response.body?.cancel().catch(() => {});
    const location = response.headers.get("location");
    const target = location && URL.canParse(location, url) && shown(new URL(location, url));
    throw fault(url, `answered ${response.status}${target ? `, a redirect to ${target}, which is not followed` : ""}`);
  }
  const body = await readBody(response, MAX_BYTES).catch((error) => unreachable(url, error));
  if (!body) throw fault(url, `is longer than ${MAX_BYTES} bytes`);
  const document = await new Response(body as BodyInit).json().catch(() => undefined);
  if (isObject(document)) return document;
  throw fault(url, "is not a JSON object");
}

export async function discoverKeysUrl({ issuer, allow_http, keysPath }: Description): Promise<URL> {
  const base = withoutFinalSlash(issuer);
  const discovery = new URL(`${base}/.well-known/openid-configuration`);
  const metadata = await fetchObject(discovery).catch((error) =>
    keysPath ? { issuer, jwks_uri: base + keysPath } : Promise.reject(error),
  );
  if (typeof metadata.issuer !== "string") throw fault(discovery, "names no issuer");
  if (metadata.issuer !== issuer) throw fault(discovery, `names another issuer, ${metadata.issuer.slice(0, 300)}`);
  const url = parseWebUrl(metadata.jwks_uri);
  if (!url) throw fault(discovery, "has no jwks_uri that is an absolute http or https URL");
  if (url.protocol === "https:" || allow_http || (isLoopback(url) && isLoopback(discovery))) return url;
  throw fault(discovery, "has a jwks_uri that is not https, and the provider does not have allow_http");
}

export async function fetchKeys(url: URL): Promise<JWK[]> {
  const { keys } = await fetchObject(url);
  const listed = Array.isArray(keys) ? keys.filter(isObject) : [];
  if (listed.length > 0) return listed;
  throw fault(url, "lists no keys");
}
