// JSON.stringify drops or rewrites what JSON cannot carry. This copy throws there, so that no restriction vanishes.
import { showName } from "./arguments.ts";
import { MacaroonError } from "./errors.ts";
import { MAX_BYTES, MAX_JSON_DEPTH } from "./format.ts";
import type { Claims } from "./types.ts";

/** Of any realm, and not a Date, Map or other instance. */
function isPlainObject(value: unknown): value is Claims {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === null || prototype === Object.prototype) return true;
  return Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, "isPrototypeOf");
}

class Snapshot {
  readonly #ancestors: object[] = [];
  readonly #path: (string | number)[] = [];
  /** Falls by at most what the JSON will take, so that shared references cannot blow up unnoticed. */
  #room = MAX_BYTES;

  copy(value: unknown): unknown {
    this.#room -= typeof value === "string" ? value.length + 1 : 1;
    if (this.#room < 0) throw new MacaroonError("too_large", `the claims are larger than ${MAX_BYTES} bytes`);
    if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
    if (typeof value === "number") return Number.isFinite(value) ? value : this.#refuse(String(value));
    if (typeof value !== "object") return this.#refuse(value === undefined ? "undefined" : `a ${typeof value}`);
    if (this.#ancestors.includes(value)) return this.#refuse("a cycle");
    if (this.#ancestors.push(value) > MAX_JSON_DEPTH) {
      throw new MacaroonError("too_large", `the claims are more than ${MAX_JSON_DEPTH} deep`);
    }
    const copy = Array.isArray(value) ? this.#copyArray(value) : this.#copyObject(value);
    this.#ancestors.pop();
    return copy;
  }

  #copyArray(array: unknown[]): unknown[] {
    const copy: unknown[] = [];
    for (let index = 0; index < array.length; index++) copy.push(this.#copyMember(index, array[index]));
    if (Object.keys(array).length > copy.length) this.#refuse("an array with named members");
    return copy;
  }

  #copyObject(object: object): Claims {
    if (!isPlainObject(object)) return this.#refuse("an instance of a class, such as a Date or a Map");
    // Spreading reads each getter once, and keeps a member named __proto__ as data.
    const copy = { ...object };
    if (Object.getOwnPropertySymbols(copy).length > 0) this.#refuse("an object with a symbol for a name");
    for (const name of Object.keys(copy)) {
      this.#room -= name.length;
      copy[name] = this.#copyMember(name, copy[name]);
    }
    return copy;
  }

  #copyMember(name: string | number, value: unknown): unknown {
    this.#path.push(name);
    const copy = this.copy(value);
    this.#path.pop();
    return copy;
  }

  #refuse(what: string): never {
    const path = this.#path.map((name) => (typeof name === "number" ? `[${name}]` : `.${showName(name)}`)).join("");
    throw new TypeError(`claims${path} is ${what}, which JSON cannot carry`);
  }
}

/** A deep copy that JSON carries exactly, or an error that names the first member that it cannot. */
export function snapshot(claims: unknown): Claims {
  if (!isPlainObject(claims)) throw new TypeError("claims must be a plain object");
  return new Snapshot().copy(claims) as Claims;
}
