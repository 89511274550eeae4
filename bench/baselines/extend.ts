// `Possessor.extend` on any engine. The draft and the writer are the library's own.
import { requireKey } from "../../ts/token/arguments.ts";
import { Draft } from "../../ts/token/draft.ts";
import { namesUri } from "../../ts/token/fields.ts";
import { readLayout } from "../../ts/token/layout.ts";
import type { PossessorKey } from "../../ts/token/verifier.ts";
import { type Signer, splitBeforeMac } from "../../ts/token/writer.ts";
import type { WritingEngine } from "../../ts/wasm/engine.ts";

export function signerOn(engine: WritingEngine, { uri, key }: PossessorKey): Signer {
  return { uri, key: requireKey(engine, key, "key"), engine, clock: Date.now };
}

export function extend(signer: Signer, token: string): Draft {
  const bytes = signer.engine.open();
  const { addressedBy, macAt } = readLayout(signer.engine, bytes, token, 0);
  if (!addressedBy || !namesUri(bytes, addressedBy, signer.uri)) throw new Error("the token is for another party");
  return new Draft(signer, { token: splitBeforeMac(token, macAt), request: undefined, depth: 0 });
}
