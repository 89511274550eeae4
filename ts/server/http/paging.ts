import type { Page } from "../../web/audit.ts";
import { type Call, invalidRequest } from "./call.ts";
import { queryOf } from "./parameters.ts";

export interface PageRequest {
  limit: number;
  /** The `next` of the page before, or "". */
  cursor: string;
}

export function pageRequestOf(call: Call): PageRequest {
  const query = queryOf(call);
  const [limit, cursor] = [query.get("limit") ?? "100", query.get("cursor") ?? ""];
  if (!/^([1-9]\d{0,2}|1000)$/.test(limit)) throw invalidRequest("limit must be from 1 to 1000");
  if (!/^([0-9a-f]{32}(\.\d{1,4})?)?$/.test(cursor)) throw invalidRequest("cursor must be the next of an earlier page");
  return { limit: Number(limit), cursor };
}

/** `rows` were selected with one more than the limit. */
export function pageOf<Row extends { id: string }, Item>(
  rows: Row[],
  { limit }: PageRequest,
  show: (row: Row) => Item,
): Page<Item> {
  return { items: rows.slice(0, limit).map(show), next: rows.length > limit ? rows[limit - 1].id : undefined };
}
