//! Safe loads, stores and masks for SIMD128.

use core::arch::wasm32::*;

pub const ZERO: v128 = u32x4(0, 0, 0, 0);
const POSITIONS: v128 = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);

#[inline(always)]
pub fn load(bytes: &[u8], at: usize) -> Option<v128> {
    let chunk: &[u8; 16] = bytes.get(at..)?.first_chunk()?;
    // SAFETY: the chunk has 16 bytes, and the load needs no alignment.
    Some(unsafe { v128_load(chunk.as_ptr().cast()) })
}

#[inline(always)]
pub fn store(bytes: &mut [u8], at: usize, value: v128) -> Option<()> {
    let chunk: &mut [u8; 16] = bytes.get_mut(at..)?.first_chunk_mut()?;
    // SAFETY: the chunk has 16 bytes, and the store needs no alignment.
    unsafe { v128_store(chunk.as_mut_ptr().cast(), value) };
    Some(())
}

/// All ones in the first `count` bytes.
#[inline(always)]
pub fn first_bytes(count: usize) -> v128 {
    i8x16_lt(POSITIONS, u8x16_splat(count.min(16) as u8))
}

/// All ones in the byte at `position`, if the vector has one.
#[inline(always)]
pub fn only_byte(position: usize) -> v128 {
    i8x16_eq(POSITIONS, u8x16_splat(position.min(16) as u8))
}

/// Converts between SHA-256's big-endian words and lanes.
#[inline(always)]
pub fn swap_word_bytes(value: v128) -> v128 {
    u8x16_shuffle::<3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12>(value, value)
}

#[inline(always)]
pub fn transpose([a, b, c, d]: [v128; 4]) -> [v128; 4] {
    let (ab_low, ab_high) = (u32x4_shuffle::<0, 4, 1, 5>(a, b), u32x4_shuffle::<2, 6, 3, 7>(a, b));
    let (cd_low, cd_high) = (u32x4_shuffle::<0, 4, 1, 5>(c, d), u32x4_shuffle::<2, 6, 3, 7>(c, d));
    [
        u64x2_shuffle::<0, 2>(ab_low, cd_low),
        u64x2_shuffle::<1, 3>(ab_low, cd_low),
        u64x2_shuffle::<0, 2>(ab_high, cd_high),
        u64x2_shuffle::<1, 3>(ab_high, cd_high),
    ]
}
