// Finds the line on which JSON goes wrong. What `JSON.parse` says differs between runtimes, often has no place, and
// quotes the text, which may be secret.

/** The last alternative takes any character that begins no token. No token spans lines. */
const TOKENS =
  /("(?:[ !#-[\]-\uffff]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")|(-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)|[^ \t\r\n]/g;

/** Where the text stops being JSON, where an object first has a name twice, and where a number is first unsafe. */
function scan(json: string): { error?: number; repeat?: number; unsafe?: number } {
  // An open object is the set of its names, and an open array is `null`.
  const open: (Set<string> | null)[] = [];
  let expected: "value" | "name" | ":" | "," = "value";
  let previous = "";
  let repeat: number | undefined;
  let unsafe: number | undefined;
  for (const { 0: token, 1: string, 2: scalar, index } of json.matchAll(TOKENS)) {
    const names = open.at(-1);
    const mayClose = names !== undefined && (expected === "," || previous === (names ? "{" : "["));
    if (mayClose && token === (names ? "}" : "]")) {
      open.pop();
      expected = ",";
    } else if (expected === "name" && string) {
      const name = JSON.parse(string);
      if (names?.has(name)) repeat ??= index;
      names?.add(name);
      expected = ":";
    } else if (expected === "value" && (token === "{" || token === "[")) {
      open.push(token === "{" ? new Set() : null);
      expected = token === "{" ? "name" : "value";
    } else if (expected === "value" && (string || scalar)) {
      if (Math.abs(Number(scalar)) > Number.MAX_SAFE_INTEGER) unsafe ??= index;
      expected = ",";
    } else if (token === expected && names !== undefined) {
      expected = token === "," && names ? "name" : "value";
    } else {
      return { error: index };
    }
    previous = token;
  }
  return open.length > 0 || expected !== "," ? { error: json.trimEnd().length } : { repeat, unsafe };
}

function lineAt(place: number | undefined, json: string, file: string): string {
  return place === undefined ? "" : ` (line ${file.slice(0, file.indexOf(json) + place).split(/\r\n?|\n/).length})`;
}

/** Such as " (line 3)", or "" for valid JSON. `file` is the text from which `json` was trimmed. */
export const lineOfJsonError = (json: string, file = json): string => lineAt(scan(json).error, json, file);

/** The same for a name that an object has twice, of which `JSON.parse` silently keeps the last. */
export const lineOfRepeatedName = (json: string, file = json): string => lineAt(scan(json).repeat, json, file);

/** The same for a number that JavaScript would round. */
export const lineOfUnsafeNumber = (json: string, file = json): string => lineAt(scan(json).unsafe, json, file);
