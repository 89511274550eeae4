import { WasmEngine } from "../wasm/workspace.ts";
import { requireString } from "./arguments.ts";
import { buildBlocks } from "./blocks.ts";
import { asciiAt } from "./fields.ts";
import { CLAIMS, SEALED, TO } from "./format.ts";
import { parseObject } from "./groups.ts";
import { readLayout } from "./layout.ts";
import type { Claims, UnverifiedToken } from "./types.ts";

/**
 * Shows what a token says, without a key and without checking any of it. Sealed groups are `null`.
 * @throws {MacaroonError} If the token is malformed or too large.
 * @example
 * ```js
 * console.log(decode(token).blocks.map((block) => block.uri));
 * ```
 */
export function decode(token: string): UnverifiedToken {
  requireString(token, "token");
  const engine = new WasmEngine();
  const bytes = engine.open();
  try {
    const layout = readLayout(engine, bytes, token, 0);
    for (const block of layout.blocks) block.uri = asciiAt(bytes, block.uriAt, block.uriLength);
    const groups: { claims: Claims | null }[] = [];
    for (const { tag, block: index, source, length } of layout.steps) {
      const block = layout.blocks[index];
      if (tag === CLAIMS) groups.push({ claims: parseObject(bytes, source, source + length, block) });
      else if (tag === SEALED) groups.push({ claims: null });
      else if (tag === TO) block.to = asciiAt(bytes, source, length);
    }
    const { kind, addressedBy } = layout;
    const decoded: UnverifiedToken = { verified: false, kind, blocks: buildBlocks(bytes, layout, groups) };
    if (kind === "request" && addressedBy) decoded.asked = asciiAt(bytes, addressedBy.source, addressedBy.length);
    return decoded;
  } finally {
    engine.close();
  }
}
