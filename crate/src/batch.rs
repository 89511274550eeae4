//! The work that a call describes. `ts/wasm/workspace.ts` writes these tables as 32-bit words, in this order.

use crate::tuned::sha256::Keyed;

pub const NONCE: u8 = 0x01;
pub const TIME: u8 = 0x02;
pub const URI: u8 = 0x03;
pub const PREVIOUS: u8 = 0x04;
pub const SEALED: u8 = 0x06;
pub const RETURN: u8 = 0x09;

pub const NONCE_LENGTH: u32 = 20;
pub const TIME_LENGTH: u32 = 6;
pub const KEY_ID_MESSAGE: &[u8; 23] = b"uma-macaroons key id v1";

/// Spare bytes that must follow any value, because values are read 16 bytes at a time.
pub const SLACK: usize = 16;

/// A key, and where the values of the NONCE, TIME and URI steps that open a block stand.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Block {
    pub key: Keyed,
    pub nonce_at: u32,
    pub time_at: u32,
    pub uri_at: u32,
    pub uri_length: u32,
}

/// Advances the running MAC of `block` over `tag` and a value.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Step {
    pub tag: u32,
    pub block: u32,
    /// Where the value stands or, when verifying PREVIOUS and RETURN, the block whose running MAC it is.
    pub source: u32,
    pub length: u32,
}

impl Step {
    pub fn binds_a_mac(&self) -> bool {
        matches!(self.tag as u8, PREVIOUS | RETURN)
    }

    pub fn is_sealed(&self) -> bool {
        self.tag as u8 == SEALED
    }

    pub fn value_mut<'a>(&self, bytes: &'a mut [u8]) -> Option<&'a mut [u8]> {
        bytes.get_mut(self.source as usize..)?.get_mut(..self.length as usize)
    }
}

/// One token: after its steps, the running MAC of `last_block` must be the 32 bytes at `mac_at`.
/// It may bind the MAC of an earlier chain's first block, if that block's own steps bind none.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Chain {
    pub first_step: u32,
    pub step_count: u32,
    pub last_block: u32,
    pub mac_at: u32,
    pub verdict: u32,
}

impl Chain {
    pub fn steps<'a>(&self, steps: &'a [Step]) -> Option<&'a [Step]> {
        steps.get(self.first_step as usize..)?.get(..self.step_count as usize)
    }
}

/// Zero is no verdict, so a chain that was never reached cannot pass.
pub mod verdict {
    pub const VALID: u32 = 1;
    pub const BAD_MAC: u32 = 2;
    /// Plus the index, within the chain, of the step that did not decrypt.
    pub const BAD_SEAL: u32 = 3;
}

/// Tokens to verify together. Sealed values of valid chains are decrypted in place.
pub struct Batch<'a> {
    pub bytes: &'a mut [u8],
    pub blocks: &'a [Block],
    pub steps: &'a [Step],
    pub chains: &'a mut [Chain],
}
