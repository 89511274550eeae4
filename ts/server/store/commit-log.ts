// A node's proof that the database still has all that it acknowledged. Every transaction adds a numbered row to
// `uma_commits`, provided that the row of the last one is there. A fail-over or a restore loses the newest commits first.
import { Unavailable } from "../support/errors.ts";
import { newId } from "../support/secrets.ts";

export type Statement = readonly [text: string, parameters: readonly unknown[]];

/** One transaction's row. A driver adds it only if the row with the number `last` is there. */
export interface Entry {
  readonly values: [node: string, number: number, last: number];
  end(isCommitted: boolean): void;
}

/** Commits are acknowledged nearly in their order, so the newest is among the last few. */
const REMEMBERED = 64;

export const beingChecked = (): Unavailable =>
  new Unavailable("the database may have failed over or been restored, and the nodes are checking it");

export class CommitLog {
  readonly node = newId();
  /** Which copy of the database the node trusts. Nothing is checked until it has joined the deployment. */
  copy: string | undefined;
  /** Counts the times that the database may have changed behind the node's back. */
  era = 0;
  /** While this is set, no statement may run. */
  isInDoubt = false;
  /** Set when a statement finds the database changed, so that the node looks into it at once. */
  isAlarmed = false;
  /** The numbers of the last commits that were acknowledged, oldest first. */
  acknowledged: number[] = [];
  readonly #underWay = new Set<number>();
  #count = 0;

  /** Rows with a lower number are no longer needed. */
  get oldestNeeded(): number {
    return Math.min(this.#count + 1, ...this.acknowledged, ...this.#underWay);
  }

  trust(copy: string): void {
    if (this.isInDoubt) this.era++;
    this.isInDoubt = false;
    this.copy = copy;
  }

  /** A statement that gives a row if the database is the one that the node knows. `copy` is SQL that names it. */
  check(copy: string): Statement | undefined {
    if (this.copy === undefined) return undefined;
    const text = `select 1 from uma_commits where node = $1 and number = $2 and ${copy} = $3`;
    return [text, [this.node, this.acknowledged.at(-1) ?? 0, this.copy]];
  }

  newEntry(): Entry | undefined {
    if (this.copy === undefined) return undefined;
    const { number, end } = this.newNumber();
    return { values: [this.node, number, this.acknowledged.at(-1) ?? 0], end };
  }

  newNumber(): Pick<Entry, "end"> & { number: number } {
    const number = ++this.#count;
    this.#underWay.add(number);
    const end = (isCommitted: boolean): void => {
      if (!this.#underWay.delete(number) || !isCommitted) return;
      if (this.acknowledged.push(number) > REMEMBERED) this.acknowledged.shift();
    };
    return { number, end };
  }

  /** Takes the rows of a check or an entry. */
  requireRow(rows: unknown[]): void {
    if (rows.length > 0) return;
    this.isAlarmed = true;
    throw beingChecked();
  }
}
