import { SettingError } from "../errors.ts";

/** Loads an optional peer dependency, or says how to get it. */
export async function loadPeer<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (error) {
    if (!/MODULE_NOT_FOUND/.test(String((error as { code?: string }).code))) throw error;
    throw new SettingError(`the package "${name}" is not installed; run: npm install ${name}`);
  }
}

/** The message leaves the URL out: it may hold a password. */
export function requireUrl(url: string, name: string, schemes: string[]): URL {
  if (typeof url === "string" && URL.canParse(url) && schemes.includes(new URL(url).protocol.slice(0, -1))) {
    return new URL(url);
  }
  throw new SettingError(`the ${name} URL must begin with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`);
}
