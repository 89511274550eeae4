/** Two SHA-256 states. */
export const KEY_WORDS = 16;

/** Prepared keys in one array: an array each would cost four times the memory. */
export class KeyTable {
  #words = new Int32Array(KEY_WORDS);
  #slotCount = 0;
  readonly #freeSlots: number[] = [];

  /** Takes a key from `source`, and returns its slot. */
  add(source: Int32Array, at: number): number {
    const slot = this.#freeSlots.pop() ?? this.#slotCount++;
    if (slot * KEY_WORDS === this.#words.length) {
      const larger = new Int32Array(2 * this.#words.length);
      larger.set(this.#words);
      this.#words.fill(0);
      this.#words = larger;
    }
    this.#words.set(source.subarray(at, at + KEY_WORDS), slot * KEY_WORDS);
    return slot;
  }

  remove(slot: number): void {
    this.#words.fill(0, slot * KEY_WORDS, (slot + 1) * KEY_WORDS);
    this.#freeSlots.push(slot);
  }

  copyTo(target: Int32Array, at: number, slot: number): void {
    const words = this.#words;
    for (let word = 0; word < KEY_WORDS; word++) target[at + word] = words[slot * KEY_WORDS + word];
  }

  same(slot: number, otherSlot: number): boolean {
    let difference = 0;
    for (let word = 0; word < KEY_WORDS; word++) {
      difference |= this.#words[slot * KEY_WORDS + word] ^ this.#words[otherSlot * KEY_WORDS + word];
    }
    return difference === 0;
  }
}
