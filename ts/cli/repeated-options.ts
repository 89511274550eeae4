// An option that is given twice adds up or is refused. Commander would keep the last value and drop the others.
import { type Command, Option } from "commander";
import { UsageError } from "./exit.ts";
import { printProblem } from "./output.ts";

const repeatable = new WeakSet<Option>();

function collecting<Value>(flags: string, description: string, add: (value: string, before: Value) => Value): Option {
  const option = new Option(flags, `${description} (repeatable)`).argParser(add);
  repeatable.add(option);
  return option;
}

/** A comma is allowed in a scope and in a URI, so it cannot be taken for a separator. */
function warnOfComma(flags: string, value: string): void {
  if (!value.includes(",")) return;
  printProblem(`warning: ${flags.split(" ")[0]} takes a comma as part of the name; for several, repeat the option`);
}

export const filesOption = (flags: string, description: string): Option =>
  collecting(flags, description, (path, before: string[] = []) => [...before, path]);

export const namesOption = (flags: string, description: string): Option =>
  collecting(flags, description, (name, before: string[] = []) => {
    warnOfComma(flags, name);
    return [...before, name];
  });

/** Its value is one string, with spaces between the scopes. */
export const scopeOption = (description: string): Option =>
  collecting("--scope <scope>", `${description}, separated by spaces`, (scope, before: string = "") => {
    warnOfComma("--scope", scope);
    return `${before} ${scope}`.trim();
  });

/** Makes every other option of `command` and of its subcommands refuse a second, different value. */
export function refuseRepeats(command: Command): void {
  for (const option of command.options.filter((it) => !repeatable.has(it))) {
    const values = new Set<string | undefined>();
    command.on(`option:${option.name()}`, (value) => {
      if (values.add(value).size > 1) throw new UsageError(`${option.long} is given twice, and takes one value`);
    });
  }
  command.commands.forEach(refuseRepeats);
}
