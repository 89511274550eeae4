//! Safe loads, stores and masks for SIMD128.

use core::arch::wasm32::*;
use core::mem::{MaybeUninit, transmute};

pub const ZERO: v128 = u32x4(0, 0, 0, 0);

pub const fn splat(byte: u8) -> v128 {
    // SAFETY: both types are 16 plain bytes.
    unsafe { transmute([byte; 16]) }
}

/// A load that stays a load, and stays in place. V8 builds a vector literal from three or four instructions.
#[inline(always)]
pub fn fetch<T: Copy>(value: &T) -> T {
    // SAFETY: a reference is valid for reading.
    unsafe { (&raw const *value).read_volatile() }
}

/// Has `value` computed before any later `fetch`. V8 would do all of a loop's loads first, and run out of registers.
#[inline(always)]
pub fn settle<T: Copy>(value: T) {
    let mut place = MaybeUninit::<T>::uninit();
    // SAFETY: the place is a local of the right type.
    unsafe { place.as_mut_ptr().write_volatile(value) }
}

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

/// Sixteen bytes of `pattern`, with its middle at `position`. Positions are lengths, which are public.
#[inline(always)]
fn slide(pattern: &[v128; 2], position: usize) -> v128 {
    // SAFETY: the load starts at most 16 bytes into 32, and needs no alignment.
    unsafe { v128_load(pattern.as_ptr().byte_add(16 - position.min(16))) }
}

/// All ones in the first `count` bytes.
#[inline(always)]
pub fn first_bytes(count: usize) -> v128 {
    static PATTERN: [v128; 2] = [splat(0xff), ZERO];
    slide(&PATTERN, count)
}

/// The top bit of the byte at `position`, if the vector has one.
#[inline(always)]
pub fn top_bit(position: usize) -> v128 {
    static PATTERN: [v128; 2] = [ZERO, u32x4(0x80, 0, 0, 0)];
    slide(&PATTERN, position)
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

/// Repeats a body with a constant index, so that what it indexes can stay in registers.
macro_rules! unroll {
    ($index:ident in 0..4 => $body:expr) => { unroll!($index in [0, 1, 2, 3] => $body) };
    ($index:ident in 0..8 => $body:expr) => { unroll!($index in [0, 1, 2, 3, 4, 5, 6, 7] => $body) };
    ($index:ident in [$($value:literal),*] => $body:expr) => { [$({ let $index: usize = $value; $body }),*] };
}
pub(crate) use unroll;
