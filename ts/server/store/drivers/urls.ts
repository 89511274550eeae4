// What the URLs of PostgreSQL and Redis share. Both drivers ignore parameters that they do not know, so those are
// refused here. No message quotes a URL: it may hold a password.
import * as v from "valibot";
import { showName } from "../../../token/arguments.ts";
import { SettingError } from "../../support/errors.ts";
import { validate } from "../../support/schemas.ts";

export const anyText = v.optional(v.string());
export const oneOf = <const Values extends string[]>(...values: Values) => v.optional(v.picklist(values));
export const wholeNumber = v.optional(
  v.pipe(v.string(), v.regex(/^\d{1,9}$/, "must be a whole number"), v.transform(Number)),
);

export const wrongUrl = (store: string, problem: string): SettingError =>
  new SettingError(`the ${store} URL ${problem}`);
export const malformed = (store: string): SettingError =>
  wrongUrl(store, "is not valid; check its hosts, and percent-encode any / ? # @ or % in the user and password");

/** The URL once for each of its hosts, which it separates with commas. A host may be empty. */
export function urlsByHost(text: string, store: string, schemes: string[]): { text: string; url: URL }[] {
  const [, start = "", scheme = "", hosts = "", rest = ""] =
    /^(([\w+]+):\/\/(?:[^/?]*@)?)([^/?]*)(.*)$/s.exec(typeof text === "string" ? text : "") ?? [];
  if (!schemes.includes(scheme.toLowerCase())) {
    throw wrongUrl(store, `must begin with ${schemes.map((it) => `${it}://`).join(" or ")}`);
  }
  return hosts.split(",").map((host) => {
    // URL takes no user or port without a host, as in postgres://user@/db?host=/socket.
    const lacksName = host.startsWith(":") || (host === "" && start.endsWith("@"));
    const parsed = start + (lacksName ? "localhost" : "") + host + rest;
    if (!URL.canParse(parsed) || text.includes("#")) throw malformed(store);
    return { text: host === "" ? start + rest : parsed, url: new URL(parsed) };
  });
}

export function readParameters<Schema extends v.ObjectSchema<v.ObjectEntries, undefined>>(
  schema: Schema,
  pairs: string[][],
  store: string,
  remedyFor: (name: string) => string = () => "remove it",
): v.InferOutput<Schema> {
  const refuse = (problem: string): SettingError => wrongUrl(store, `has a wrong parameter: ${problem}`);
  const given: Record<string, string> = {};
  for (const [name, value] of pairs) {
    if (!Object.hasOwn(schema.entries, name)) throw refuse(`${showName(name)} is not supported; ${remedyFor(name)}`);
    if (name in given) throw refuse(`${name} is repeated`);
    given[name] = value;
  }
  return validate(schema, given, "", refuse);
}
