// The URLs of PostgreSQL and Redis. Both drivers ignore parameters that they do not know, so those are refused here.
// No message quotes a URL: it may hold a password.
import * as v from "valibot";
import { withoutFinalSlash } from "../../../protocol/urls.ts";
import { showName } from "../../../token/arguments.ts";
import { SettingError } from "../../support/errors.ts";
import { validate } from "../../support/schemas.ts";

const anyText = v.optional(v.string());
const oneOf = <const Values extends string[]>(...values: Values) => v.optional(v.picklist(values));
const wholeNumber = v.optional(v.pipe(v.string(), v.regex(/^\d{1,9}$/, "must be a whole number"), v.transform(Number)));
const aboveZero = v.optional(v.pipe(wholeNumber.wrapped, v.minValue(1, "must be at least 1")));

const POSTGRES = v.object({
  host: anyText,
  port: wholeNumber,
  user: anyText,
  password: anyText,
  options: anyText,
  application_name: anyText,
  fallback_application_name: anyText,
  sslcert: anyText,
  sslkey: anyText,
  sslrootcert: anyText,
  ssl: oneOf("true", "1", "0", "no-verify"),
  sslmode: oneOf("disable", "prefer", "require", "verify-ca", "verify-full", "no-verify"),
  sslnegotiation: oneOf("postgres", "direct"),
  uselibpqcompat: oneOf("true", "false"),
  // The driver cannot insist on channel binding.
  channel_binding: oneOf("prefer", "disable"),
  // The start fails on a database that takes no writes.
  target_session_attrs: oneOf("any", "read-write", "primary"),
  client_encoding: oneOf("utf8", "UTF8", "utf-8", "UTF-8"),
  connect_timeout: wholeNumber,
  query_timeout: wholeNumber,
  statement_timeout: wholeNumber,
  lock_timeout: wholeNumber,
  idle_in_transaction_session_timeout: wholeNumber,
});

const REDIS = v.object({
  host: anyText,
  port: wholeNumber,
  path: anyText,
  username: anyText,
  password: anyText,
  db: wholeNumber,
  keyPrefix: anyText,
  connectionName: anyText,
  connectTimeout: wholeNumber,
  commandTimeout: aboveZero,
  keepAlive: wholeNumber,
  family: v.optional(v.pipe(v.picklist(["0", "4", "6"]), v.transform(Number))),
  tls: oneOf("true"),
});

export type PostgresParameters = v.InferOutput<typeof POSTGRES>;
export type RedisParameters = v.InferOutput<typeof REDIS>;

const wrongUrl = (store: string, problem: string): SettingError => new SettingError(`the ${store} URL ${problem}`);
const malformed = (store: string): SettingError =>
  wrongUrl(store, "is not valid; name one host, and percent-encode any / ? # @ or % in the user and password");

function parse(text: string, store: string, schemes: string[]): URL {
  if (typeof text !== "string" || !schemes.includes(/^(\w+):\/\//.exec(text)?.[1].toLowerCase() ?? "")) {
    throw wrongUrl(store, `must begin with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`);
  }
  if (!URL.canParse(text) || text.includes("#")) throw malformed(store);
  return new URL(text);
}

function readParameters<Schema extends typeof POSTGRES | typeof REDIS>(
  schema: Schema,
  pairs: string[][],
  store: string,
): v.InferOutput<Schema> {
  const refuse = (problem: string): SettingError => wrongUrl(store, `has a wrong parameter: ${problem}`);
  const given: Record<string, string> = {};
  for (const [name, value] of pairs) {
    if (!Object.hasOwn(schema.entries, name)) {
      const hint = /schema|search_path/i.test(name) ? "; choose a schema with options=-c%20search_path%3DNAME" : "";
      throw refuse(`${showName(name)} is not supported${hint}`);
    }
    if (name in given) throw refuse(`${name} is repeated`);
    given[name] = value;
  }
  return validate(schema, given, "", refuse);
}

/** Checks the URL, which the driver then reads for itself. */
export function readPostgresUrl(text: string): PostgresParameters {
  // The driver takes a user without a host, as in postgres://user@/db?host=/socket, which URL does not.
  const withHost = typeof text === "string" && !URL.canParse(text) ? text.replace("@/", "@localhost/") : text;
  const url = parse(withHost, "PostgreSQL", ["postgres", "postgresql"]);
  return readParameters(POSTGRES, [...url.searchParams], "PostgreSQL");
}

/** All that the URL says, by the names of the driver's options. */
export function readRedisUrl(text: string): RedisParameters {
  const url = parse(text, "Redis", ["redis", "rediss"]);
  let parts: Record<string, string>;
  try {
    parts = {
      host: url.hostname.replace(/^\[|\]$/g, ""),
      port: url.port,
      username: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      db: withoutFinalSlash(url.pathname).slice(1),
    };
  } catch {
    throw malformed("Redis");
  }
  const pairs = [...Object.entries(parts).filter(([, value]) => value !== ""), ...url.searchParams];
  return { ...readParameters(REDIS, pairs, "Redis"), ...(url.protocol === "rediss:" && { tls: "true" }) };
}
