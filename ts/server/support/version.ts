// biome-ignore lint/style/noRestrictedImports: The manifest belongs to no layer, and the build keeps only its version.
import manifest from "../../../package.json" with { type: "json" };

export const VERSION: string = manifest.version;
