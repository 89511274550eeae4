// The URL of one Redis, of a shard of a Cluster, or of the Sentinels that watch a primary.
import * as v from "valibot";
import { anyText, malformed, oneOf, readParameters, urlsByHost, wholeNumber, wrongUrl } from "./urls.ts";

const STORE = "Redis";

const COMMON = {
  username: anyText,
  password: anyText,
  db: wholeNumber,
  keyPrefix: anyText,
  connectionName: anyText,
  connectTimeout: wholeNumber,
  commandTimeout: v.optional(v.pipe(wholeNumber.wrapped, v.minValue(1, "must be at least 1"))),
  keepAlive: wholeNumber,
  family: v.optional(v.pipe(v.picklist(["0", "4", "6"]), v.transform(Number))),
  tls: oneOf("true"),
};
const DIRECT = v.object({ ...COMMON, host: anyText, port: wholeNumber, path: anyText });
const WATCHED = v.object({ ...COMMON, name: anyText, sentinelUsername: anyText, sentinelPassword: anyText });

/** All that the URL says, by the names of the driver's options. */
export type RedisUrl = v.InferOutput<typeof DIRECT> &
  v.InferOutput<typeof WATCHED> & { sentinels?: { host: string; port: number }[] };

export const SENTINEL_FORM = "redis+sentinel://HOST:26379,HOST:26379/NAME";

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, "");

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed(STORE);
  }
}

export function readRedisUrl(text: string): RedisUrl {
  const urls = urlsByHost(text, STORE, ["redis", "rediss", "redis+sentinel", "rediss+sentinel"]).map(({ url }) => url);
  const [url] = urls;
  const isWatched = url.protocol.endsWith("+sentinel:");
  const [first, ...others] = url.pathname.replace(/\/+$/, "").slice(1).split("/");
  const parts = {
    username: decoded(url.username),
    password: decoded(url.password),
    ...(isWatched
      ? { name: decoded(first), db: others.join("/") }
      : { host: hostOf(url), port: url.port, db: [first, ...others].join("/") }),
  };
  const pairs = [...Object.entries(parts).filter(([, value]) => value !== ""), ...url.searchParams];
  const given: RedisUrl = readParameters(isWatched ? WATCHED : DIRECT, pairs, STORE);
  if (isWatched ? !given.name : urls.length > 1)
    throw wrongUrl(STORE, `must name one host, or Sentinels and their primary, as in ${SENTINEL_FORM}`);
  const sentinels = urls.map((it) => ({ host: hostOf(it) || "localhost", port: Number(it.port || 26_379) }));
  return { ...given, ...(isWatched && { sentinels }), ...(url.protocol.startsWith("rediss") && { tls: "true" }) };
}
