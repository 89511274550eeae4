import { SettingError } from "../../support/errors.ts";

/** Loads an optional peer dependency, or says how to get it. */
export async function loadOptionalPackage<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (error) {
    if (!/MODULE_NOT_FOUND/.test(String((error as { code?: string }).code))) throw error;
    throw new SettingError(`the package "${name}" is not installed; run: npm install ${name}`);
  }
}
