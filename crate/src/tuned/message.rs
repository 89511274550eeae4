//! A step's message, `tag || value`, cut into padded SHA-256 blocks without being copied.

use super::sha256::{Digest, MessageBlock};
use crate::batch::SLACK;
use crate::vector::{ZERO, first_bytes, load, swap_word_bytes, top_bit, unroll};
use core::arch::wasm32::*;

#[derive(Clone, Copy)]
pub struct Message<'a> {
    tag: u8,
    /// With the tag.
    length: usize,
    value: Value<'a>,
}

#[derive(Clone, Copy)]
enum Value<'a> {
    /// Starts one byte early, where the tag goes, and runs on past the value.
    Window(&'a [u8]),
    Mac(&'a Digest),
}

impl<'a> Message<'a> {
    /// The value needs one byte before it and `SLACK` after it; what they hold does not matter.
    #[inline(always)]
    pub fn of_bytes(tag: u8, bytes: &'a [u8], at: u32, length: u32) -> Option<Self> {
        let window = bytes.get((at as usize).checked_sub(1)?..)?;
        window.get(length as usize..)?.get(SLACK)?;
        Some(Message { tag, length: length as usize + 1, value: Value::Window(window) })
    }

    #[inline(always)]
    pub fn of_mac(tag: u8, mac: &'a Digest) -> Self {
        Message { tag, length: 33, value: Value::Mac(mac) }
    }

    /// Padding takes at least nine bytes.
    #[inline(always)]
    pub fn block_count(&self) -> usize {
        (self.length + 9).div_ceil(64)
    }

    /// The length in the last block counts the 64 bytes of HMAC's pad.
    pub fn block(&self, index: usize) -> MessageBlock {
        let mut block = match self.value {
            Value::Window(window) => unroll!(part in 0..4 => self.window_words(window, 64 * index + 16 * part)),
            Value::Mac(mac) => self.mac_words(mac),
        };
        if index + 1 == self.block_count() {
            let bits = 8 * (64 + self.length as u64);
            block[3] = u64x2_replace_lane::<1>(block[3], bits.rotate_left(32));
        }
        block
    }

    #[inline(always)]
    fn window_words(&self, window: &[u8], at: usize) -> v128 {
        let Some(left) = self.length.checked_sub(at) else { return ZERO };
        let mut bytes = v128_and(load(window, at).unwrap_or(ZERO), first_bytes(left));
        if at == 0 {
            bytes = u8x16_replace_lane::<0>(bytes, self.tag);
        }
        swap_word_bytes(v128_or(bytes, top_bit(left)))
    }

    /// The tag moves every word of the MAC one byte along.
    #[inline(always)]
    fn mac_words(&self, &[low, high]: &Digest) -> MessageBlock {
        let shift =
            |before, words| v128_or(u32x4_shl(u32x4_shuffle::<3, 4, 5, 6>(before, words), 24), u32x4_shr(words, 8));
        [shift(u32x4_splat(self.tag.into()), low), shift(low, high), shift(high, u32x4(0x8000_0000, 0, 0, 0)), ZERO]
    }
}
