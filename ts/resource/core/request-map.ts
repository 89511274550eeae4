/**
 * A WeakMap for short-lived keys. V8's frequent, cheap collections do not free the values of a real one, which cost a
 * guarded service about a fifth of its time. So each value is kept on its key, where no listing shows it.
 */
export class RequestMap<Value> {
  readonly #slot = Symbol();
  /** For a key that is frozen, or that shows another object's slot, as a proxy does. */
  readonly #others = new WeakMap<object, Value>();

  get(key: object): Value | undefined {
    const slot: { key: object; value: Value } | undefined = Object.getOwnPropertyDescriptor(key, this.#slot)?.value;
    return slot?.key === key ? slot.value : this.#others.get(key);
  }

  /** The key must have no value yet. */
  add(key: object, value: Value): Value {
    if (this.#slot in key || !Reflect.defineProperty(key, this.#slot, { value: { key, value } })) {
      this.#others.set(key, value);
    }
    return value;
  }
}
