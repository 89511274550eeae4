//! One HMAC at a time, for steps that wait on each other.

use super::message::Message;
use super::schedule;
use super::sha256::*;
use crate::vector::{ZERO, fetch, settle, unroll};
use core::arch::wasm32::*;
use core::mem::transmute;

// SAFETY: both types are 256 plain bytes.
static CONSTANTS: [[v128; 4]; 4] = unsafe { transmute(ROUND_CONSTANTS) };

/// σ1 of two words that each fill a 64-bit lane twice over, where a shift is a rotation. Results: lanes 0 and 2.
#[inline(always)]
fn sigma1_of_doubled(words: v128) -> v128 {
    u64x2_shr(words, 17).xor(u64x2_shr(words, 19)).xor(u32x4_shr(words, 10))
}

/// The next four words of the schedule. The last two need the first two, so σ1 runs twice.
#[inline(always)]
fn next_words([a, b, c, d]: MessageBlock) -> v128 {
    let partial = a.add(sigma0(u32x4_shuffle::<1, 2, 3, 4>(a, b))).add(u32x4_shuffle::<1, 2, 3, 4>(c, d));
    let low = sigma1_of_doubled(u32x4_shuffle::<2, 2, 3, 3>(d, d));
    let partial = partial.add(u64x2_shuffle::<0, 2>(u32x4_shuffle::<0, 2, 0, 2>(low, low), ZERO));
    let high = sigma1_of_doubled(u32x4_shuffle::<0, 0, 1, 1>(partial, partial));
    partial.add(u64x2_shuffle::<0, 2>(ZERO, u32x4_shuffle::<0, 2, 0, 2>(high, high)))
}

/// The rounds run on the integer units while the vector units compute the schedule, sixteen words ahead.
#[inline(never)]
pub fn compress(start: &Digest, block: &MessageBlock) -> Digest {
    let mut state = to_words(*start);
    let mut words = *block;
    // SAFETY: the reference ends with this function.
    let inputs = unsafe { schedule::borrow() };
    unroll!(part in 0..4 => inputs[part] = words[part].add(CONSTANTS[0][part]));
    // Hidden so that the loop stays a loop.
    static TURNS: usize = 3;
    for constants in CONSTANTS[1..].iter().take(fetch(&TURNS)) {
        unroll!(part in 0..4 => {
            four_rounds(&mut state, &inputs[part]);
            words = [words[1], words[2], words[3], next_words(words)];
            inputs[part] = words[3].add(constants[part]);
        });
    }
    unroll!(part in 0..4 => four_rounds(&mut state, &inputs[part]));
    let end = from_words(state);
    [start[0].add(end[0]), start[1].add(end[1])]
}

#[inline(always)]
fn four_rounds(state: &mut [u32; 8], inputs: &v128) {
    // SAFETY: a vector is four plain words, and more strictly aligned.
    let inputs: &[u32; 4] = unsafe { transmute(inputs) };
    unroll!(index in 0..4 => *state = round(*state, fetch(&inputs[index])));
    settle(state[0]);
}

#[inline(always)]
fn compress_digest(start: &Digest, digest: &Digest) -> Digest {
    let padding = from_words(DIGEST_PADDING);
    compress(start, &[digest[0], digest[1], padding[0], padding[1]])
}

/// Takes in the message from block `first` to its end.
pub fn absorb(mut state: Digest, message: &Message, first: usize) -> Digest {
    for index in first..message.block_count() {
        state = compress(&state, &message.block(index));
    }
    state
}

pub fn hmac(key: &Keyed, message: &Message) -> Digest {
    compress_digest(&key.outer, &absorb(key.inner, message, 0))
}

pub fn dhmac(key: &Keyed, mac: &Keyed, message: &Message) -> Digest {
    compress_digest(&key.outer, &compress_digest(&key.inner, &hmac(mac, message)))
}
