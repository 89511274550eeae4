// An error about an option says which, so that the command line can show it under its flag's name.

/** Gives the name by which the reader knows an option. */
export type NameOf = (option: string) => string;

type Wording = (nameOf: NameOf) => string;

export const optionError = (create: (message: string) => Error, wording: Wording): Error =>
  Object.defineProperty(create(wording((option) => option)), "wording", { value: wording });

export const wrongOption = (option: string, problem: string, create: (message: string) => Error = TypeError): Error =>
  optionError(create, (nameOf) => `${nameOf(option)} ${problem}`);

export const messageOf = (error: Error & { wording?: Wording }, nameOf: NameOf): string =>
  error.wording?.(nameOf) ?? error.message;
