//! An HMAC's two pads at once. Each word fills a 64-bit lane twice over, where one shift is a rotation, so two
//! hashes cost about as much as one does on the integer units.

use super::four::{INITIAL_STATES, compress_words, scatter};
use super::sha256::{Digest, INNER_PAD, Keyed, Lanes, OUTER_PAD, Word, to_words};
use crate::vector::unroll;
use core::arch::wasm32::*;

/// A rotation leaves only the low half of each lane right, and `whole` repairs the other.
#[derive(Clone, Copy)]
struct Doubled(v128);

impl Word for Doubled {
    fn add(self, other: Self) -> Self {
        Doubled(self.0.add(other.0))
    }
    fn xor(self, other: Self) -> Self {
        Doubled(self.0.xor(other.0))
    }
    fn and(self, other: Self) -> Self {
        Doubled(self.0.and(other.0))
    }
    fn rotate(self, bits: u32) -> Self {
        Doubled(u64x2_shr(self.0, bits))
    }
    fn whole(self) -> Self {
        Doubled(u32x4_shuffle::<0, 0, 2, 2>(self.0, self.0))
    }
}

impl Lanes for Doubled {
    fn of(vector: v128) -> Self {
        Doubled(vector)
    }
    fn vector(self) -> v128 {
        self.0
    }
}

pub fn keyed(key: &Digest) -> Keyed {
    let (key, pads) = (to_words(*key), u64x2_shuffle::<0, 2>(INNER_PAD, OUTER_PAD));
    let padded = unroll!(index in 0..8 => u32x4_splat(key[index]).xor(pads));
    let [inner, _, outer, _] = scatter(&compress_words::<Doubled>(&INITIAL_STATES, &padded, &[pads; 8]));
    Keyed { inner, outer }
}
