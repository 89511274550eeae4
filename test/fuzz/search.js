// A coverage-guided search: mutate an input, and keep it if some branch went a new way, or a new number of times.
// It is written here because the same probes must serve WebAssembly and JavaScript, with nothing native to install.

const MAX_LENGTH = 4096;
const EDGE_BYTES = [0, 1, 2, 0x20, 0x7f, 0x80, 0x81, 0xe0, 0xff];

/** Whole numbers below a bound, from xorshift32. */
function randomFrom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}

function mutate(input, corpus, words, below) {
  const pick = (items) => items[below(items.length)];
  const at = below(input.length + 1);
  const replace = (count, bytes) =>
    Buffer.concat([input.subarray(0, at), Buffer.from(bytes), input.subarray(at + count)]);
  const insertBefore = (end) => Buffer.concat([input.subarray(0, end), Buffer.from(pick(words)), input.subarray(end)]);
  const pieceOf = (source) => source.subarray(below(source.length)).subarray(0, 1 + below(2 ** below(9)));
  const mutations = [
    () => replace(1, [input[at] ^ (1 << below(8))]),
    () => replace(1, [input[at] + below(17) - 8]),
    () => replace(below(2), [below(256)]),
    () => replace(below(2), [pick(EDGE_BYTES)]),
    () => replace(1 + below(2 ** below(7)), []),
    () => replace(0, pieceOf(input)),
    () => replace(0, Buffer.concat(Array(2 + below(64)).fill(input.subarray(at, at + 1 + below(8))))),
    () => replace(below(16), pieceOf(pick(corpus))),
    () => replace(input.length, pick(corpus).subarray(at)),
    () => replace(below(2) * below(8), pick(words)),
    () => insertBefore(input.indexOf("\n", at)),
    () => insertBefore(input.indexOf("}", at)),
  ];
  return pick(mutations)().subarray(0, MAX_LENGTH);
}

/** Runs the target's seeds, then mutations while `goOn(runs)` says so. It stops at the first input that throws. */
export function search({ fuzz, counters, SEEDS, WORDS }, seed, goOn) {
  const below = randomFrom(seed);
  /** For each counter, a bit for each power of two that it has reached. */
  const seen = new Uint32Array(counters.length);
  const corpus = [];
  const reached = () => seen.filter(Boolean).length;
  let [runs, fromSeeds] = [0, 0];
  let finding;

  for (; !finding && (runs < SEEDS.length || goOn(runs)); runs++) {
    let input = SEEDS[runs];
    if (!input) {
      // The shorter of two runs faster, and has fewer bytes that do not matter.
      input = [corpus[below(corpus.length)], corpus[below(corpus.length)]].sort((a, b) => a.length - b.length)[0];
      for (let count = [1, 1, 2, 4][below(4)]; count > 0; count--) input = mutate(input, corpus, WORDS, below);
    }
    counters.fill(0);
    try {
      fuzz(input);
    } catch (error) {
      finding = { input, error };
    }
    let isNew = false;
    for (let index = 0; index < counters.length; index++) {
      const bit = counters[index] && 1 << Math.clz32(counters[index]);
      isNew ||= (bit & ~seen[index]) !== 0;
      seen[index] |= bit;
    }
    if (isNew || runs < SEEDS.length) corpus.push(input);
    if (runs === SEEDS.length - 1) fromSeeds = reached();
  }
  return { runs, kept: corpus.length, fromSeeds, reached: reached(), finding };
}
