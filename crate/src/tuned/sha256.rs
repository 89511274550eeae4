//! What the one-, two- and four-lane forms of SHA-256 (FIPS 180-4) share: types, constants and the round.

use crate::vector::{ZERO, load, swap_word_bytes};
use core::arch::wasm32::*;
use core::mem::transmute;

/// Eight words of one hash: a state, a digest or a MAC.
pub type Digest = [v128; 2];
/// Sixteen words of one message.
pub type MessageBlock = [v128; 4];

pub const ROUND_CONSTANTS: [u32; 64] = [
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5, 0xd807aa98,
    0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174, 0xe49b69c1, 0xefbe4786,
    0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da, 0x983e5152, 0xa831c66d, 0xb00327c8,
    0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967, 0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13,
    0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85, 0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819,
    0xd6990624, 0xf40e3585, 0x106aa070, 0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a,
    0x5b9cca4f, 0x682e6ff3, 0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7,
    0xc67178f2,
];

pub const INITIAL_STATE: Digest =
    [u32x4(0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a), u32x4(0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19)];
pub const INNER_PAD: v128 = u32x4(0x36363636, 0x36363636, 0x36363636, 0x36363636);
pub const OUTER_PAD: v128 = u32x4(0x5c5c5c5c, 0x5c5c5c5c, 0x5c5c5c5c, 0x5c5c5c5c);
/// What follows a digest in the second block of an HMAC: a one bit, and the length of 64 + 32 bytes.
pub const DIGEST_PADDING: [u32; 8] = [0x8000_0000, 0, 0, 0, 0, 0, 0, 8 * (64 + 32)];
pub const NO_DIGEST: Digest = [ZERO; 2];

/// An HMAC key, as the states after its two pads.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Keyed<State = Digest> {
    pub inner: State,
    pub outer: State,
}

#[inline(always)]
pub const fn from_words(words: [u32; 8]) -> Digest {
    // SAFETY: both types are 32 plain bytes.
    unsafe { transmute(words) }
}

#[inline(always)]
pub fn to_words(digest: Digest) -> [u32; 8] {
    // SAFETY: both types are 32 plain bytes.
    unsafe { transmute(digest) }
}

#[inline(always)]
pub fn load_digest(bytes: &[u8], at: usize) -> Option<Digest> {
    let bytes = bytes.get(at..)?;
    Some([swap_word_bytes(load(bytes, 0)?), swap_word_bytes(load(bytes, 16)?)])
}

#[inline(always)]
pub fn to_bytes(digest: Digest) -> [u8; 32] {
    // SAFETY: both types are 32 plain bytes.
    unsafe { transmute([swap_word_bytes(digest[0]), swap_word_bytes(digest[1])]) }
}

/// One 32-bit word, or several side by side.
pub trait Word: Copy {
    fn add(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn rotate(self, bits: u32) -> Self;

    /// Makes a sum of rotations fit to be rotated again.
    fn whole(self) -> Self {
        self
    }

    /// Σ0 and Σ1.
    #[inline(always)]
    fn three_rotations(self, low: u32, middle: u32, high: u32) -> Self {
        self.rotate(low).xor(self.rotate(middle)).xor(self.rotate(high))
    }
}

/// A word that is held in a vector.
pub trait Lanes: Word {
    fn of(vector: v128) -> Self;
    fn vector(self) -> v128;

    /// σ0 and σ1.
    #[inline(always)]
    fn two_rotations_and_shift(self, low: u32, high: u32, shift: u32) -> Self {
        self.rotate(low).xor(self.rotate(high)).xor(Self::of(u32x4_shr(self.vector(), shift)))
    }
}

impl Lanes for v128 {
    fn of(vector: v128) -> v128 {
        vector
    }
    fn vector(self) -> v128 {
        self
    }
}

impl Word for u32 {
    fn add(self, other: u32) -> u32 {
        self.wrapping_add(other)
    }
    fn xor(self, other: u32) -> u32 {
        self ^ other
    }
    fn and(self, other: u32) -> u32 {
        self & other
    }
    fn rotate(self, bits: u32) -> u32 {
        self.rotate_right(bits)
    }

    /// Two are nested, which saves x86 a copy. Nesting all three would lengthen the round's critical path.
    fn three_rotations(self, low: u32, middle: u32, high: u32) -> u32 {
        self.rotate(high - middle).xor(self).rotate(middle).xor(self.rotate(low))
    }
}

impl Word for v128 {
    fn add(self, other: v128) -> v128 {
        u32x4_add(self, other)
    }
    fn xor(self, other: v128) -> v128 {
        v128_xor(self, other)
    }
    fn and(self, other: v128) -> v128 {
        v128_and(self, other)
    }
    fn rotate(self, bits: u32) -> v128 {
        v128_or(u32x4_shr(self, bits), u32x4_shl(self, 32 - bits))
    }
}

/// `input` is the round's message word plus its constant.
#[inline(always)]
pub fn round<W: Word>([a, b, c, d, e, f, g, h]: [W; 8], input: W) -> [W; 8] {
    let choice = f.xor(g).and(e).xor(g);
    let majority = a.xor(b).and(b.xor(c)).xor(b);
    let t1 = h.add(input).add(choice).add(e.three_rotations(6, 11, 25));
    let t2 = a.three_rotations(2, 13, 22).add(majority);
    [t1.add(t2).whole(), a, b, c, d.add(t1).whole(), e, f, g]
}

#[inline(always)]
pub fn sigma0<W: Lanes>(words: W) -> W {
    words.two_rotations_and_shift(7, 18, 3)
}

#[inline(always)]
pub fn sigma1<W: Lanes>(words: W) -> W {
    words.two_rotations_and_shift(17, 19, 10)
}
