//! Unpadded base64url by comparisons alone: keys and MACs pass through here, so no table is looked up.
//! Both directions read and write whole vectors, and need [`crate::batch::SLACK`] after input and output.

use crate::vector::{ZERO, fetch, first_bytes, load, splat, store, unroll};
use core::arch::wasm32::*;

/// A run of consecutive bytes, and how far they move.
struct Run {
    /// Takes the run's first byte to -128, so that one signed comparison with `end` finds the run.
    shift: v128,
    end: v128,
    distance: v128,
}

const fn run(from: u8, to: u8, length: u8) -> Run {
    Run { shift: splat(0x80 - from), end: splat(0x80 + length), distance: splat(to.wrapping_sub(from)) }
}

static TO_VALUES: [Run; 5] =
    [run(b'A', 0, 26), run(b'a', 26, 26), run(b'0', 52, 10), run(b'-', 62, 1), run(b'_', 63, 1)];
static TO_CHARACTERS: [Run; 5] =
    [run(0, b'A', 26), run(26, b'a', 26), run(52, b'0', 10), run(62, b'-', 1), run(63, b'_', 1)];

/// How far each byte moves: zero only if it lies in no run. Every run is tried on every byte.
#[inline(always)]
fn distances(bytes: v128, runs: &[Run; 5]) -> v128 {
    let [a, b, c, d, e] = unroll!(index in [0, 1, 2, 3, 4] => {
        let Run { shift, end, distance } = &runs[index];
        v128_and(i8x16_lt(u8x16_add(bytes, fetch(shift)), fetch(end)), fetch(distance))
    });
    v128_or(v128_or(v128_or(a, b), v128_or(c, d)), e)
}

/// Decodes the first `length` characters, and says whether they were the one accepted spelling.
pub fn decode(text: &[u8], length: usize, output: &mut [u8]) -> Option<bool> {
    let mut faults = ZERO;
    for index in 0..length.div_ceil(16) {
        let characters = v128_bitselect(load(text, 16 * index)?, u8x16_splat(b'A'), first_bytes(length - 16 * index));
        let distances = distances(characters, &TO_VALUES);
        faults = v128_or(faults, u8x16_eq(distances, ZERO));
        let values = u8x16_add(characters, distances);
        let pairs = v128_or(u16x8_shr(u16x8_shl(values, 8), 2), u16x8_shr(values, 8));
        let triples = v128_or(u32x4_shr(u32x4_shl(pairs, 16), 4), u32x4_shr(pairs, 16));
        let packed = u8x16_shuffle::<2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, 3, 3, 3, 3>(triples, triples);
        store(output, 12 * index, packed)?;
    }
    // The spare bits of the last character land in the byte after the last whole one.
    let spare_bits = if length.is_multiple_of(4) { 0 } else { *output.get(length / 4 * 3 + length % 4 - 1)? };
    Some(!v128_any_true(v128_or(faults, u8x16_splat(spare_bits))) & (length % 4 != 1))
}

/// Encodes the first `length` bytes.
pub fn encode(bytes: &[u8], length: usize, text: &mut [u8]) -> Option<()> {
    for index in 0..length.div_ceil(12) {
        let chunk = v128_and(load(bytes, 12 * index)?, first_bytes(length - 12 * index));
        let triples = u8x16_shuffle::<2, 1, 0, 16, 5, 4, 3, 16, 8, 7, 6, 16, 11, 10, 9, 16>(chunk, ZERO);
        let pairs = v128_or(u32x4_shr(triples, 12), u32x4_shr(u32x4_shl(triples, 20), 4));
        let values = v128_or(u16x8_shr(pairs, 6), u16x8_shr(u16x8_shl(pairs, 10), 2));
        store(text, 16 * index, u8x16_add(values, distances(values, &TO_CHARACTERS)))?;
    }
    Some(())
}
