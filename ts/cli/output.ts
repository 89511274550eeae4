// Everything that the command line prints. Claims and names are other people's text, and stay text.
import type { Page } from "../protocol/audit.ts";
import type { Block } from "../token/types.ts";

/** Controls, and invisible characters such as those that reverse a line. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

/** JSON's escapes, so that JSON stays JSON. */
const escaped = (character: string): string =>
  character
    .split("")
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .join("");

export const printable = (line: string): string => line.replace(UNPRINTABLE, escaped);

export function printLines(lines: string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map(printable).join("\n")}\n`);
}

/** Errors can quote an argument, and an argument can be a misplaced secret. */
export function printProblem(text: string): void {
  const masked = text.trimEnd().replace(/[\w+/]{43}=|[\w-]{40,}/g, "[hidden]");
  process.stderr.write(`${masked.split("\n").map(printable).join("\n")}\n`);
}

export interface Format {
  json?: boolean;
}

export function print({ json }: Format, value: unknown, lines: () => string[]): void {
  printLines(json ? JSON.stringify(value, null, 2).split("\n") : lines());
}

export const showTime = (milliseconds: number): string => new Date(milliseconds).toJSON() ?? String(milliseconds);

export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) => cells.reduce((most, row) => Math.max(most, row[column].length), 0));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}

/** Prints one page of a list as a table, and says how to get the next. */
export function printPage<Item>(
  format: Format,
  page: Page<Item>,
  head: string[],
  rowOf: (item: Item) => string[],
): void {
  print(format, page, () => [
    ...table([head, ...page.items.map(rowOf)]),
    ...(page.next ? [`More: --cursor ${page.next}`] : []),
  ]);
}

function branches(children: string[][]): string[] {
  return children.flatMap((lines, index) => {
    const [first, rest] = index === children.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return lines.map((line, at) => (at === 0 ? first : rest) + line);
  });
}

function blockLines({ uri, issuedAt, nonce, claims, sealed, nested, to }: Block, role: string): string[] {
  return [
    `${role}${uri}  ${showTime(issuedAt)}  nonce ${nonce}`,
    ...branches([
      ...nested.map((block) => blockLines(block, "third party ")),
      ...claims.map((group) => [`claims ${JSON.stringify(group)}`]),
      ...sealed.map((group) => [`sealed ${group ? JSON.stringify(group) : "(encrypted)"}`]),
      ...(to === undefined ? [] : [[`to ${to}`]]),
    ]),
  ];
}

export const tree = (blocks: Block[]): string[] =>
  blocks.flatMap((block, index) => blockLines(block, `${index + 1}. `));
