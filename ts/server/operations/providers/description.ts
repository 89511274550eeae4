// An admin's entry for a provider, joined with its preset and with what holds for all.
import { type Mark, marksFor } from "./marks.ts";
import { COMMON, PRESETS } from "./presets.ts";
import type { Provider } from "./provider.ts";

export type Description = ReturnType<typeof describe>;

export function describe(entry: Provider) {
  const preset = entry.preset === undefined ? {} : PRESETS[entry.preset];
  const isAllowedInIdToken = ({ has = {} }: Mark): boolean => preset.idTokenClaims?.some((it) => it in has) === true;
  return {
    ...entry,
    audienceAt: entry.audience_at ? [entry.audience_at] : (preset.audienceAt ?? ["/aud"]),
    scopesAt: entry.scopes_at ? [entry.scopes_at] : (preset.scopesAt ?? ["/scope", "/scp"]),
    keysPath: preset.keysPath,
    marks: {
      accessToken: [...COMMON.accessToken, ...(preset.accessToken ?? []), ...marksFor("has", entry.access_token_if)],
      notIdToken: COMMON.notIdToken.filter((mark) => !isAllowedInIdToken(mark)),
      program: [...COMMON.program, ...(preset.program ?? []), ...marksFor("has", entry.program_if)],
      must_have: marksFor("lacks", entry.must_have),
      must_not_have: marksFor("has", { ...preset.mustNotHave, ...entry.must_not_have }),
    },
  };
}

/** The names that a provider's `clients` or `access_tokens` gives to one possessor. */
export const audiencesOf = (possessors: Provider["access_tokens"], uri: string): string[] =>
  Object.entries(possessors ?? {}).flatMap(([audience, uris]) => ([uris].flat().includes(uri) ? [audience] : []));

export const edgesOf = ({ access_tokens = {} }: Provider): string[] => Object.values(access_tokens).flat();

/** The providers whose access tokens an edge may exchange. */
export const providersAt = <Entry extends Provider>(providers: Entry[], edge: string): Entry[] =>
  providers.filter((it) => edgesOf(it).includes(edge));
