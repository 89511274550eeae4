//! Four independent HMACs at a time, one in each lane.

use super::message::Message;
use super::sha256::*;
use super::{one, schedule};
use crate::vector::{fetch, settle, transpose, unroll};
use core::arch::wasm32::*;
use core::mem::transmute;

/// Four digests, word by word: vector `i` holds word `i` of each.
pub type Digests = [v128; 8];

const fn in_every_lane<const N: usize>(words: [u32; N]) -> [v128; N] {
    let mut vectors = [u32x4(0, 0, 0, 0); N];
    let mut index = 0;
    while index < N {
        vectors[index] = u32x4(words[index], words[index], words[index], words[index]);
        index += 1;
    }
    vectors
}

// Tables, because V8 builds a vector literal from several instructions at every use.
static CONSTANTS: [v128; 64] = in_every_lane(ROUND_CONSTANTS);
static PADDING: Digests = in_every_lane(DIGEST_PADDING);
// SAFETY: both types are 32 plain bytes.
pub static INITIAL_STATES: Digests = in_every_lane(unsafe { transmute::<Digest, [u32; 8]>(INITIAL_STATE) });

#[inline(always)]
fn join([a, b, c, d]: [v128; 4], [e, f, g, h]: [v128; 4]) -> Digests {
    [a, b, c, d, e, f, g, h]
}

/// Here and below, four references are four arguments: an array of them would go through the stack (see `schedule`).
#[inline(never)]
pub fn gather(a: &Digest, b: &Digest, c: &Digest, d: &Digest) -> Digests {
    join(transpose([a[0], b[0], c[0], d[0]]), transpose([a[1], b[1], c[1], d[1]]))
}

#[inline(never)]
pub fn scatter(&[a, b, c, d, e, f, g, h]: &Digests) -> [Digest; 4] {
    let (low, high) = (transpose([a, b, c, d]), transpose([e, f, g, h]));
    unroll!(lane in 0..4 => [low[lane], high[lane]])
}

#[inline(always)]
pub fn gather_keys([a, b, c, d]: [&Keyed; 4]) -> Keyed<Digests> {
    Keyed {
        inner: gather(&a.inner, &b.inner, &c.inner, &d.inner),
        outer: gather(&a.outer, &b.outer, &c.outer, &d.outer),
    }
}

#[inline(always)]
fn round_at<W: Lanes>(state: [W; 8], schedule: &[v128; 64], at: usize) -> [W; 8] {
    let state = round(state, W::of(fetch(&schedule[at]).add(fetch(&CONSTANTS[at]))));
    settle(state[0]);
    state
}

/// Eight rounds a turn: full unrolling is no faster in V8, and several times the size.
#[inline(never)]
pub(super) fn compress_words<W: Lanes>(start: &Digests, first_half: &Digests, second_half: &Digests) -> Digests {
    // SAFETY: the reference ends with this function.
    let schedule = unsafe { schedule::borrow() };
    unroll!(index in 0..8 => (schedule[index], schedule[index + 8]) = (first_half[index], second_half[index]));
    // The bounds are hidden so that the loops stay loops.
    static TURNS: [usize; 2] = [6, 8];
    let (scheduling_turns, turns) = (fetch(&TURNS[0]), fetch(&TURNS[1]));
    let mut state = unroll!(index in 0..8 => W::of(start[index]));
    // Each round waits for the last, so the schedule is computed in between, sixteen words ahead.
    for turn in 0..scheduling_turns.min(6) {
        unroll!(index in 0..8 => {
            let at = 8 * turn + index;
            state = round_at(state, schedule, at);
            let word = |offset: usize| W::of(fetch(&schedule[at + offset]));
            let next = word(0).add(sigma0(word(1))).add(word(9)).add(sigma1(word(14)));
            schedule[at + 16] = next.whole().vector();
        });
    }
    for turn in 6..turns.min(8) {
        unroll!(index in 0..8 => state = round_at(state, schedule, 8 * turn + index));
    }
    unroll!(index in 0..8 => start[index].add(state[index].vector()))
}

#[inline(never)]
fn compress(start: &Digests, a: &MessageBlock, b: &MessageBlock, c: &MessageBlock, d: &MessageBlock) -> Digests {
    let parts = unroll!(part in 0..4 => transpose([a[part], b[part], c[part], d[part]]));
    compress_words::<v128>(start, &join(parts[0], parts[1]), &join(parts[2], parts[3]))
}

pub fn keyed(keys: &Digests) -> Keyed<Digests> {
    Keyed { inner: after_pad(keys, INNER_PAD), outer: after_pad(keys, OUTER_PAD) }
}

#[inline(never)]
fn after_pad(keys: &Digests, pad: v128) -> Digests {
    compress_words::<v128>(&INITIAL_STATES, &unroll!(index in 0..8 => keys[index].xor(pad)), &[pad; 8])
}

#[inline(never)]
fn compress_block(states: &Digests, [a, b, c, d]: &[Message; 4], index: usize) -> Digests {
    compress(states, &a.block(index), &b.block(index), &c.block(index), &d.block(index))
}

/// Takes in what follows each message's first block. Lanes whose message has ended keep their state.
#[inline(never)]
fn absorb_rest(states: &Digests, messages: &[Message; 4]) -> Digests {
    let mut states = *states;
    for index in 1.. {
        let [a, b, c, d] = unroll!(lane in 0..4 => -i32::from(index < messages[lane].block_count()));
        if a + b + c + d >= -1 {
            // A last long message is quicker on its own.
            let lanes = scatter(&states);
            let [a, b, c, d] = unroll!(lane in 0..4 => one::absorb(lanes[lane], &messages[lane], index));
            return gather(&a, &b, &c, &d);
        }
        let next = compress_block(&states, messages, index);
        states = unroll!(word in 0..8 => v128_bitselect(next[word], states[word], i32x4(a, b, c, d)));
    }
    states
}

#[inline(never)]
pub fn hmac(keys: &Keyed<Digests>, messages: &[Message; 4]) -> Digests {
    let inner = compress_block(&keys.inner, messages, 0);
    if messages.iter().any(|message| message.block_count() > 1) {
        return compress_words::<v128>(&keys.outer, &absorb_rest(&inner, messages), &PADDING);
    }
    compress_words::<v128>(&keys.outer, &inner, &PADDING)
}

#[inline(never)]
pub fn dhmac(keys: &Keyed<Digests>, macs: &Digests, messages: &[Message; 4]) -> Digests {
    let inner = compress_words::<v128>(&keys.inner, &hmac(&keyed(macs), messages), &PADDING);
    compress_words::<v128>(&keys.outer, &inner, &PADDING)
}
