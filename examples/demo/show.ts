import type { Block } from "uma-macaroons";
import type { World } from "./world.ts";

export function heading(text: string): void {
  console.log(`\n${text}\n${"─".repeat(text.length)}`);
}

export const nameOf = ({ names }: World, uri: string): string => names.get(uri) ?? uri;

export function showChain(world: World, blocks: Block[], indent = "  "): void {
  for (const [index, { uri, to, claims, sealed, nested, after }] of blocks.entries()) {
    const title = after ? `asked ${nameOf(world, uri)}` : `${index + 1}. ${nameOf(world, uri)}`;
    console.log(`${indent}${title}${to ? ` → ${nameOf(world, to)}` : ""}`);
    showChain(world, nested, `${indent}     `);
    for (const group of claims) console.log(`${indent}     ${JSON.stringify(group)}`);
    for (const group of sealed)
      console.log(`${indent}     sealed: ${group ? JSON.stringify(group) : "(not for this reader)"}`);
  }
}

/** The demo fails, rather than tell of something that did not happen. */
export function expectStatus(response: Response, status: number): void {
  if (response.status !== status) throw new Error(`${response.url} answered ${response.status}, not ${status}`);
}
