//! The module's boundary. JavaScript fills a fixed workspace and passes only numbers, so nothing is allocated,
//! memory never grows, and no copy of a secret exists that `wipe` does not know of.
//! Every export answers `false` to numbers that point outside the workspace.

use crate::base64;
use crate::batch::{Batch, Block, Chain, SLACK, Step};
use crate::tuned::sha256::{Digest, load_digest, to_bytes};
use crate::tuned::{self, Running, SEAL_STRIDE, Scratch};
use crate::vector::{ZERO, unroll};
use core::arch::wasm32::v128;
use core::mem::{MaybeUninit, offset_of};
use wasm_bindgen::prelude::wasm_bindgen;

/// Four tokens of the largest size. The other tables hold as many of their smallest item as fit in these bytes.
const BYTES: usize = 4 * 65_536;
const TEXT: usize = (65_536_usize * 4).div_ceil(3);
const BLOCKS: usize = BYTES / 34;
const STEPS: usize = BYTES / 2;
const CHAINS: usize = BYTES / 67;
/// More than the deepest call uses. A test compares all memory before and after each kind of call.
const STACK: usize = 6 * 1024;

#[repr(C)]
struct Workspace {
    text: [u8; TEXT + SLACK],
    bytes: [u8; BYTES + SLACK],
    blocks: [Block; BLOCKS],
    steps: [Step; STEPS],
    chains: [Chain; CHAINS],
    running: [Running; BLOCKS],
    before_seals: [Digest; BYTES / SEAL_STRIDE + 1],
}

static mut WORKSPACE: MaybeUninit<Workspace> = MaybeUninit::zeroed();

/// Lends the workspace to one export, then clears the stack and the schedule that it used.
#[inline(always)]
fn with_secrets(work: impl FnOnce(&mut Workspace) -> Option<()>) -> bool {
    #[inline(never)]
    fn in_own_frame(work: impl FnOnce(&mut Workspace) -> Option<()>) -> bool {
        with_workspace(work).is_some()
    }
    let done = in_own_frame(work);
    clear_stack();
    tuned::schedule::clear();
    done
}

#[inline(never)]
fn clear_stack() {
    let mut frame = [MaybeUninit::<[v128; 4]>::uninit(); STACK / 64];
    for line in &mut frame {
        // SAFETY: the vector lies in this frame. The write is volatile because nothing reads it.
        unroll!(index in 0..4 => unsafe { line.as_mut_ptr().cast::<v128>().add(index).write_volatile(ZERO) });
    }
}

#[inline(always)]
fn with_workspace<T>(work: impl FnOnce(&mut Workspace) -> T) -> T {
    // SAFETY: the module has one thread and never calls out, so this is the only reference. Zeroes are valid in
    // every field, and so is any bit pattern in the fields whose addresses JavaScript is given.
    work(unsafe { &mut *(&raw mut WORKSPACE).cast() })
}

/// Zeroes up to `count` items, padding included.
fn clear<T: Copy>(items: &mut [T], count: usize) {
    // SAFETY: the count is in bounds, and zeroes are valid in every table of the workspace.
    unsafe { items.as_mut_ptr().write_bytes(0, count.min(items.len())) }
}

/// The address of the text, bytes, blocks, steps or chains: 0 to 4.
#[wasm_bindgen]
pub fn address_of(table: u32) -> usize {
    let offset = match table {
        0 => offset_of!(Workspace, text),
        1 => offset_of!(Workspace, bytes),
        2 => offset_of!(Workspace, blocks),
        3 => offset_of!(Workspace, steps),
        _ => offset_of!(Workspace, chains),
    };
    (&raw mut WORKSPACE).expose_provenance() + offset
}

/// Decodes the text to the bytes at `at`; `false` if it is not base64url.
#[wasm_bindgen]
pub fn decode(length: usize, at: usize) -> bool {
    with_workspace(|space| base64::decode(&space.text, length, space.bytes.get_mut(at..)?)).unwrap_or(false)
}

/// Encodes `length` bytes from `at` as the text.
#[wasm_bindgen]
pub fn encode(at: usize, length: usize) -> bool {
    with_workspace(|space| base64::encode(space.bytes.get(at..)?, length, &mut space.text)).is_some()
}

/// Turns the key in the first 32 bytes into the first block's key states, and overwrites its start with the key id.
#[wasm_bindgen]
pub fn prepare_key() -> bool {
    with_secrets(|space| {
        let (states, id) = tuned::prepare_key(&load_digest(&space.bytes, 0)?)?;
        space.blocks[0].key = states;
        *space.bytes.first_chunk_mut()? = id.to_be_bytes();
        Some(())
    })
}

/// Advances the MAC at `mac_at` over the steps under the first block's key, and puts the result at `output_at`.
#[wasm_bindgen]
pub fn write(step_count: usize, mac_at: usize, output_at: usize) -> bool {
    with_secrets(|space| {
        let mac = load_digest(&space.bytes, mac_at)?;
        let mac = tuned::write(&space.blocks[0].key, mac, &mut space.bytes, space.steps.get(..step_count)?)?;
        *space.bytes.get_mut(output_at..)?.first_chunk_mut()? = to_bytes(mac);
        Some(())
    })
}

/// Gives each chain its verdict and decrypts the valid ones in place. No recomputed MAC outlives the call.
#[wasm_bindgen]
pub fn verify(block_count: usize, step_count: usize, chain_count: usize) -> bool {
    with_secrets(|space| {
        let batch = Batch {
            bytes: &mut space.bytes,
            blocks: space.blocks.get(..block_count)?,
            steps: space.steps.get(..step_count)?,
            chains: space.chains.get_mut(..chain_count)?,
        };
        let scratch = Scratch { running: space.running.get_mut(..block_count)?, before_seals: &mut space.before_seals };
        let done = tuned::verify(batch, scratch);
        clear(&mut space.running, block_count);
        if done.is_none() {
            clear(&mut space.before_seals, usize::MAX);
        }
        done
    })
}

/// Zeroes the part of each shared table that was used.
#[wasm_bindgen]
pub fn wipe(text: usize, bytes: usize, blocks: usize, steps: usize, chains: usize) {
    with_workspace(|space| {
        clear(&mut space.text, text.saturating_add(SLACK));
        clear(&mut space.bytes, bytes.saturating_add(SLACK));
        clear(&mut space.blocks, blocks);
        clear(&mut space.steps, steps);
        clear(&mut space.chains, chains);
    });
}
