//! Unpadded base64url by comparisons alone: keys and MACs pass through here, so no table is looked up.
//! Both directions read and write whole vectors, and need [`crate::batch::SLACK`] after input and output.

use crate::vector::{ZERO, first_bytes, load, store};
use core::arch::wasm32::*;

/// The alphabet as runs: first character, first value, length.
const RUNS: [(u8, u8, u8); 5] = [(b'A', 0, 26), (b'a', 26, 26), (b'0', 52, 10), (b'-', 62, 1), (b'_', 63, 1)];

/// Moves the bytes that lie in one run to `to`, and says which those are.
#[inline(always)]
fn translate(bytes: v128, from: u8, to: u8, length: u8) -> (v128, v128) {
    let offset = u8x16_sub(bytes, u8x16_splat(from));
    let inside = u8x16_le(offset, u8x16_splat(length - 1));
    (v128_and(inside, u8x16_add(offset, u8x16_splat(to))), inside)
}

/// Decodes the first `length` characters, and says whether they were the one accepted spelling.
pub fn decode(text: &[u8], length: usize, output: &mut [u8]) -> Option<bool> {
    let mut faults = ZERO;
    for index in 0..length.div_ceil(16) {
        let characters = v128_bitselect(load(text, 16 * index)?, u8x16_splat(b'A'), first_bytes(length - 16 * index));
        let (mut values, mut known) = (ZERO, ZERO);
        for (character, value, run) in RUNS {
            let (moved, inside) = translate(characters, character, value, run);
            (values, known) = (v128_or(values, moved), v128_or(known, inside));
        }
        faults = v128_or(faults, v128_not(known));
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
        let mut characters = ZERO;
        for (character, value, run) in RUNS {
            characters = v128_or(characters, translate(values, value, character, run).0);
        }
        store(text, 16 * index, characters)?;
    }
    Some(())
}
