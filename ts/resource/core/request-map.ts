/** Its subclass's private fields land on the object that it is given. */
class Existing {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: That is its whole purpose.
    return object;
  }
}

/**
 * A WeakMap for short-lived keys. V8's frequent, cheap collections do not free the values of a real one, which cost a
 * guarded service about a fifth of its time. So each value is kept in a private field of its key, where nothing shows it.
 */
export function requestMap<Value>() {
  /** For a frozen key, which some runtimes give no private field. */
  const others = new WeakMap<object, Value>();
  return class Holder extends Existing {
    #value!: Value;

    static get(key: object): Value | undefined {
      return #value in key ? key.#value : others.get(key);
    }

    /** The key must have no value yet. */
    static add(key: object, value: Value): Value {
      if (Object.isExtensible(key)) new Holder(key).#value = value;
      else others.set(key, value);
      return value;
    }
  } as { get(key: object): Value | undefined; add(key: object, value: Value): Value };
}
