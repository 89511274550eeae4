// Reads a file of registrations, and refuses whatever the server would ignore or replace without a word.
import { dirname, isAbsolute, join, resolve, sep } from "node:path";
import * as v from "valibot";
import { GRANT_TYPES } from "../../protocol/names.ts";
import type { StoredMetadata } from "../../server/operations/clients/client.ts";
import {
  AUTH_METHODS,
  ceilingOf,
  METADATA_REQUEST,
  metadataOf,
  UNFINISHED,
} from "../../server/operations/clients/metadata.ts";
import { sentObject, text, uri, validate } from "../../server/support/schemas.ts";
import { UsageError } from "../exit.ts";
import { nameOf, readUnambiguousJson } from "../input.ts";

export interface Entry {
  uri: string;
  /** Where its credentials go, as seen from the working folder. */
  file: string;
  /** As the server would store it. Its grant types are spelt out, since a PUT without them keeps the old ones. */
  metadata: StoredMetadata;
}

const { client_id: _id, client_secret: _secret, possessor_uri: _uri, ...METADATA } = METADATA_REQUEST.pipe[1].entries;

export const MEMBERS = Object.keys(METADATA);

const ENTRY = v.pipe(
  sentObject,
  v.strictObject({
    ...METADATA,
    possessor_uri: uri,
    credentials_file: v.pipe(
      text(1024),
      v.regex(/^(?!~)\P{Cc}*[^\p{Cc}/\\]$/u, "must be the path of a file, without ~ for the home folder"),
    ),
    token_endpoint_auth_method: v.optional(v.picklist(AUTH_METHODS), AUTH_METHODS[0]),
    grant_types: v.pipe(
      v.optional(v.array(v.picklist(Object.values(GRANT_TYPES))), Object.values(GRANT_TYPES)),
      v.someItem((type) => type !== GRANT_TYPES.refresh, `must have a type other than ${GRANT_TYPES.refresh}`),
    ),
    software_id: v.optional(v.pipe(METADATA.software_id.wrapped, v.notValue(UNFINISHED, "is reserved"))),
  }),
);

function validEntry(given: unknown, refuse: (problem: string) => Error): v.InferOutput<typeof ENTRY> {
  try {
    return validate(ENTRY, given, "it", Error);
  } catch (error) {
    // The command line would word that error anew, as if the member were one of its options.
    throw refuse((error as Error).message);
  }
}

/** Some file systems ignore case. With the final separator, one path begins another only if it is or holds it. */
const comparable = (file: string): string => resolve(file).toLowerCase() + sep;

export async function readEntries(path: string): Promise<Entry[]> {
  const list = await readUnambiguousJson(path);
  if (!Array.isArray(list)) throw new UsageError(`${nameOf(path)} must hold a JSON list of clients`);
  const [entries, places]: [Entry[], string[]] = [[], []];
  for (const [index, given] of list.entries()) {
    const name = `entry ${index + 1}${v.is(uri, given?.possessor_uri) ? ` (${given.possessor_uri})` : ""}`;
    const refuse = (problem: string): Error => new UsageError(`${nameOf(path)}, ${name}: ${problem}`);
    const { credentials_file: written, ...request } = validEntry(given, refuse);
    const file = isAbsolute(written) ? written : join(dirname(path), written);
    const place = comparable(file);
    const sameUri = entries.findIndex((it) => it.uri === request.possessor_uri);
    if (sameUri >= 0) throw refuse(`possessor_uri is also that of entry ${sameUri + 1}`);
    const samePlace = places.findIndex((it) => it.startsWith(place) || place.startsWith(it));
    if (samePlace >= 0) throw refuse(`credentials_file clashes with that of entry ${samePlace + 1}`);
    places.push(place);
    entries.push({ uri: request.possessor_uri, file, metadata: metadataOf(request, ceilingOf(request)) });
  }
  return entries;
}
