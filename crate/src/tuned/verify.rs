//! Spreads a batch over the lanes. A block's first three steps depend on nothing before them, so any four blocks,
//! even of one token, open together. After that a chain is serial, and four chains run side by side.

use super::message::Message;
use super::sha256::{Digest, Keyed, NO_DIGEST, Word, load_digest};
use super::write::sealing_key;
use super::{four, one, two};
use crate::batch::*;
use crate::gcm;
use crate::vector::unroll;
use core::arch::wasm32::{v128_any_true, v128_or};
use core::mem;

/// Sealed values never overlap and are at least this long, so an offset divided by it numbers them.
pub const SEAL_STRIDE: usize = gcm::IV_LENGTH + gcm::TAG_LENGTH;

/// A block's running MAC.
#[derive(Clone, Copy)]
pub struct Running {
    mac: Digest,
    /// The MAC as an HMAC key, where that was computed ahead.
    keyed: Option<Keyed>,
}

impl Running {
    pub const EMPTY: Running = Running { mac: NO_DIGEST, keyed: None };
}

/// Working memory. The caller wipes `running`; `before_seals` is left clean unless the batch is refused.
pub struct Scratch<'a> {
    /// One for each block.
    pub running: &'a mut [Running],
    /// One for each `SEAL_STRIDE` bytes: the MAC that a sealing key comes from, kept until the chain's MAC holds.
    pub before_seals: &'a mut [Digest],
}

/// Gives every chain its verdict. `None` means that a table points outside the batch.
pub fn verify(batch: Batch, mut scratch: Scratch) -> Option<()> {
    for (blocks, running) in batch.blocks.chunks(4).zip(scratch.running.chunks_mut(4)) {
        open_blocks(batch.bytes, blocks, running, batch.chains.len() == 1)?;
    }
    // A chain may bind the MAC of another's first block, so all of those are finished before any MAC is bound.
    run_chains(&batch, &mut scratch, Part::FirstBlock)?;
    run_chains(&batch, &mut scratch, Part::Rest)?;
    for chain in batch.chains {
        chain.verdict = judge(chain, batch.bytes, batch.blocks, chain.steps(batch.steps)?, &mut scratch)?;
    }
    Some(())
}

/// Up to four items as exactly four: idle lanes repeat the first, and their results are dropped.
#[inline(always)]
fn fill_lanes<T>(items: &[T]) -> Option<[&T; 4]> {
    let first = items.first()?;
    Some(unroll!(lane in 0..4 => items.get(lane).unwrap_or(first)))
}

/// `key_ahead` also computes the pads of each block's next step, which a lone chain would do a block at a time.
#[inline(never)]
fn open_blocks(bytes: &[u8], blocks: &[Block], running: &mut [Running], key_ahead: bool) -> Option<()> {
    let blocks = fill_lanes(blocks)?;
    let nonces = unroll!(lane in 0..4 => Message::of_bytes(NONCE, bytes, blocks[lane].nonce_at, NONCE_LENGTH)?);
    let times = unroll!(lane in 0..4 => Message::of_bytes(TIME, bytes, blocks[lane].time_at, TIME_LENGTH)?);
    let uris = unroll!(lane in 0..4 => Message::of_bytes(URI, bytes, blocks[lane].uri_at, blocks[lane].uri_length)?);
    let keys = four::gather_keys(unroll!(lane in 0..4 => &blocks[lane].key));
    let macs = four::dhmac(&keys, &four::dhmac(&keys, &four::hmac(&keys, &nonces), &times), &uris);
    for (running, mac) in running.iter_mut().zip(&four::scatter(&macs)) {
        (running.mac, running.keyed) = (*mac, None);
    }
    if key_ahead {
        let keyed = four::keyed(&macs);
        let (inner, outer) = (four::scatter(&keyed.inner), four::scatter(&keyed.outer));
        for (running, (&inner, &outer)) in running.iter_mut().zip(inner.iter().zip(&outer)) {
            running.keyed = Some(Keyed { inner, outer });
        }
    }
    Some(())
}

/// A chain's steps are cut before the first that binds a MAC.
#[derive(Clone, Copy)]
enum Part {
    FirstBlock,
    Rest,
}

impl Part {
    fn of(self, steps: &[Step]) -> Option<&[Step]> {
        let cut = steps.iter().take_while(|step| !step.binds_a_mac()).count();
        match self {
            Part::FirstBlock => steps.get(..cut),
            Part::Rest => steps.get(cut..),
        }
    }
}

/// Each lane holds the remaining steps of one chain, and takes the next chain when they run out.
fn run_chains(batch: &Batch, scratch: &mut Scratch, part: Part) -> Option<()> {
    let mut waiting = batch.chains.iter();
    let mut lanes: [&[Step]; 4] = [&[]; 4];
    loop {
        let mut steps = [&NO_STEP; 4];
        let mut busy = 0;
        for lane in &mut lanes {
            while lane.is_empty()
                && let Some(chain) = waiting.next()
            {
                *lane = part.of(chain.steps(batch.steps)?)?;
            }
            if let Some(step) = lane.split_off_first() {
                if step.is_sealed() {
                    let mac = scratch.running.get(step.block as usize)?.mac;
                    *scratch.before_seals.get_mut(step.source as usize / SEAL_STRIDE)? = mac;
                }
                *steps.get_mut(busy)? = step;
                busy += 1;
            }
        }
        match steps.get(..busy)? {
            [] => return Some(()),
            [step] => advance_one(batch, step, scratch.running)?,
            steps => advance_four(batch, steps, scratch.running)?,
        }
    }
}

const NO_STEP: Step = Step { tag: 0, block: 0, source: 0, length: 0 };

#[inline(always)]
fn message<'a>(step: &Step, bytes: &'a [u8], running: &'a [Running]) -> Option<Message<'a>> {
    match step.binds_a_mac() {
        true => Some(Message::of_mac(step.tag as u8, &running.get(step.source as usize)?.mac)),
        false => Message::of_bytes(step.tag as u8, bytes, step.source, step.length),
    }
}

#[inline(never)]
fn advance_one(batch: &Batch, step: &Step, running: &mut [Running]) -> Option<()> {
    let block = step.block as usize;
    let (key, before) = (&batch.blocks.get(block)?.key, running.get(block)?);
    let message = message(step, batch.bytes, running)?;
    let mac = match &before.keyed {
        Some(keyed) => one::dhmac(key, keyed, &message),
        None => one::dhmac(key, &two::keyed(&before.mac), &message),
    };
    let after = running.get_mut(block)?;
    (after.mac, after.keyed) = (mac, None);
    Some(())
}

#[inline(never)]
fn advance_four(batch: &Batch, steps: &[&Step], running: &mut [Running]) -> Option<()> {
    let lanes = fill_lanes(steps)?;
    let keys = four::gather_keys(unroll!(lane in 0..4 => &batch.blocks.get(lanes[lane].block as usize)?.key));
    let [a, b, c, d] = unroll!(lane in 0..4 => &running.get(lanes[lane].block as usize)?.mac);
    let macs = four::gather(a, b, c, d);
    let messages = unroll!(lane in 0..4 => message(lanes[lane], batch.bytes, running)?);
    for (step, mac) in steps.iter().zip(&four::scatter(&four::dhmac(&keys, &macs, &messages))) {
        running.get_mut(step.block as usize)?.mac = *mac;
    }
    Some(())
}

/// All 32 bytes are folded into one bit before anything looks at them.
fn same_mac(left: &Digest, right: &Digest) -> bool {
    !v128_any_true(v128_or(left[0].xor(right[0]), left[1].xor(right[1])))
}

/// Compares the MAC and, only if it holds, decrypts.
fn judge(chain: &Chain, bytes: &mut [u8], blocks: &[Block], steps: &[Step], scratch: &mut Scratch) -> Option<u32> {
    let expected = load_digest(bytes, chain.mac_at as usize)?;
    let mac_holds = same_mac(&scratch.running.get(chain.last_block as usize)?.mac, &expected);
    let mut outcome = if mac_holds { verdict::VALID } else { verdict::BAD_MAC };
    for (index, step) in (0..).zip(steps).filter(|(_, step)| step.is_sealed()) {
        let mac = mem::replace(scratch.before_seals.get_mut(step.source as usize / SEAL_STRIDE)?, NO_DIGEST);
        if outcome == verdict::VALID {
            let key = sealing_key(&blocks.get(step.block as usize)?.key, &mac);
            if gcm::open(&key, &[], step.value_mut(bytes)?).is_none() {
                outcome = verdict::BAD_SEAL + index;
            }
        }
    }
    Some(outcome)
}
