// A PostgreSQL URL, as libpq and hosted databases write it.
import * as v from "valibot";
import { anyText, oneOf, readParameters, urlsByHost, wholeNumber, wrongUrl } from "./urls.ts";

const STORE = "PostgreSQL";

/** The driver reads these for itself. */
const PASSED_ON = {
  user: anyText,
  password: anyText,
  application_name: anyText,
  fallback_application_name: anyText,
  sslcert: anyText,
  sslkey: anyText,
  ssl: oneOf("true", "1", "0", "no-verify"),
  sslnegotiation: oneOf("postgres", "direct"),
  uselibpqcompat: oneOf("true", "false"),
};

const TIMEOUTS = ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"] as const;

const PARAMETERS = v.object({
  ...PASSED_ON,
  host: anyText,
  port: v.optional(v.pipe(v.string(), v.regex(/^\d{0,5}(,\d{0,5})*$/, "must be a whole number for each host"))),
  dbname: anyText,
  options: anyText,
  sslrootcert: anyText,
  sslmode: oneOf("disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"),
  channel_binding: oneOf("require", "prefer", "disable"),
  pgbouncer: oneOf("true", "false"),
  keepalives: oneOf("0", "1"),
  keepalives_idle: wholeNumber,
  connect_timeout: wholeNumber,
  query_timeout: wholeNumber,
  ...v.entriesFromList(TIMEOUTS, wholeNumber),
  // These values ask for what happens anyway.
  target_session_attrs: oneOf("any", "read-write", "primary"),
  load_balance_hosts: oneOf("disable", "random"),
  client_encoding: oneOf("utf8", "UTF8", "utf-8", "UTF-8"),
  gssencmode: oneOf("disable", "prefer"),
  sslsni: oneOf("1"),
  sslcompression: oneOf("0"),
  ssl_min_protocol_version: oneOf("TLSv1", "TLSv1.1", "TLSv1.2"),
  // The node's own time-outs already find a server that has gone silent.
  ...v.entriesFromList(["keepalives_interval", "keepalives_count", "tcp_user_timeout"], wholeNumber),
  // Supabase adds these labels, which mean nothing to a database.
  supa: anyText,
  workaround: anyText,
});

type Parameters = v.InferOutput<typeof PARAMETERS>;

const REMEDIES: [RegExp, string][] = [
  [/schema|search_path/i, "choose a schema with options=-c%20search_path%3DNAME"],
  [/^hostaddr$/, "give the address as the host"],
  [/^(passfile|service)$/, "put what its file says in the URL"],
  [/^sslpassword$/, "give sslkey a key that is not encrypted"],
  [/^(ssl|tls|gss|krb|require)/i, "the driver cannot do that, so remove it, or connect through a proxy that can"],
];

export interface PostgresUrl {
  /** For the driver, one for each host. */
  connectionStrings: string[];
  /** The server's settings that the URL gives. A pooler would refuse or drop them, so the node sets them itself. */
  settings: Record<string, string>;
  channelBinding: "require" | "prefer" | "disable";
  isPooled: boolean;
  /** In seconds, and the next two in milliseconds. */
  connectTimeout?: number;
  queryTimeout?: number;
  keepAliveAfter?: number;
}

/** `options` is a command line, with a backslash before a space within a word. What sets nothing is passed on. */
function readOptions(options: string): { settings: Record<string, string>; rest: string } {
  const settings: Record<string, string> = {};
  const words = /(?:-c\s*|--)([\w.-]+)=((?:\\.|[^\s\\])*)|(?:\\.|\S)+/g;
  const rest = options.replace(words, (word, name?: string, value = "") => {
    if (name === undefined) return word;
    settings[name.toLowerCase().replaceAll("-", "_")] = value.replace(/\\(.)/g, "$1");
    return "";
  });
  if (/^(of|f|n|0)/i.test(settings.synchronous_commit ?? ""))
    throw wrongUrl(STORE, "turns synchronous_commit off, which could lose what was acknowledged");
  return { settings, rest: rest.trim() };
}

/** The driver checks the whole certificate in every mode, and warns unless that is what the URL says. */
function tlsOf(given: Parameters): Pick<Parameters, "sslmode" | "sslrootcert"> {
  const { sslrootcert, uselibpqcompat, channel_binding, ssl } = given;
  const { sslmode = channel_binding === "require" && !ssl ? "verify-full" : undefined } = given;
  if (sslrootcert === "system") return { sslmode: "verify-full" };
  const isKept = uselibpqcompat === "true" || [undefined, "disable", "no-verify"].includes(sslmode);
  return { sslmode: isKept ? sslmode : "verify-full", sslrootcert };
}

export function readPostgresUrl(text: string): PostgresUrl {
  const urls = urlsByHost(text, STORE, ["postgres", "postgresql"]);
  const remedyFor = (name: string): string => REMEDIES.find(([names]) => names.test(name))?.[1] ?? "remove it";
  const given = readParameters(PARAMETERS, [...urls[0].url.searchParams], STORE, remedyFor);
  const { settings, rest } = readOptions(given.options || process.env.PGOPTIONS || "");
  for (const name of TIMEOUTS) if (given[name] !== undefined) settings[name] = String(given[name]);

  const [hosts, ports] = [given.host?.split(","), given.port?.split(",") ?? [""]];
  const count = hosts?.length ?? urls.length;
  if (ports.length > 1 && ports.length !== count) throw wrongUrl(STORE, "must have one port, or one for each host");
  const passedOn = Object.entries(given).filter(([name]) => name in PASSED_ON);
  const connectionStrings = Array.from({ length: count }, (_, index) => {
    const own = { ...tlsOf(given), options: rest, host: hosts?.[index], port: ports[index % ports.length] };
    const pairs = [...passedOn, ...Object.entries(own)].filter(([, value]) => value) as string[][];
    const [, server, path] = /^(\w+:\/\/[^/?]*)([^?]*)/.exec(urls[index % urls.length].text) as string[];
    // With a stray space or %, the driver would encode the whole URL again, and so the parameters twice.
    const start = (server + (given.dbname ? `/${encodeURI(given.dbname)}` : path || "/")).replace(
      / |%(?![\da-f]{2})/gi,
      encodeURIComponent,
    );
    return `${start}?${new URLSearchParams(pairs)}`;
  });
  const keepsAlive = given.keepalives === "1" || (given.keepalives !== "0" && given.keepalives_idle !== undefined);
  return {
    connectionStrings,
    settings,
    channelBinding: given.channel_binding ?? "disable",
    isPooled: given.pgbouncer === "true",
    connectTimeout: given.connect_timeout,
    queryTimeout: given.query_timeout,
    keepAliveAfter: keepsAlive ? 1000 * (given.keepalives_idle ?? 0) : undefined,
  };
}
