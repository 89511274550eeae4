//! The format's formulas on RustCrypto's `hmac` and `sha2`: the check on the tuned path.
//! It takes raw keys where the tuned path takes their precomputed states.

use crate::batch::*;
use crate::gcm;
use alloc::vec::Vec;
use hmac::digest::CtOutput;
use hmac::{Hmac, KeyInit, Mac as _};
use sha2::Sha256;

pub type Key = [u8; 32];
pub type Mac = [u8; 32];

pub fn hmac(key: &[u8], message: &[&[u8]]) -> Option<Mac> {
    let mut state = Hmac::<Sha256>::new_from_slice(key).ok()?;
    message.iter().for_each(|part| state.update(part));
    Some(state.finalize().into_bytes().into())
}

pub fn dhmac(key: &Key, mac: &Mac, tag: u8, value: &[u8]) -> Option<Mac> {
    hmac(key, &[&hmac(mac, &[&[tag], value])?])
}

pub fn key_id(key: &Key) -> Option<u32> {
    Some(u32::from_be_bytes(*hmac(key, &[KEY_ID_MESSAGE])?.first_chunk()?))
}

fn sealing_key(key: &Key, mac: &Mac) -> Option<Key> {
    hmac(key, &[&[SEALED], mac])
}

fn same_mac(left: &Mac, right: &Mac) -> bool {
    CtOutput::<Sha256>::new((*left).into()) == CtOutput::new((*right).into())
}

fn value(bytes: &[u8], at: u32, length: u32) -> Option<&[u8]> {
    bytes.get(at as usize..)?.get(..length as usize)
}

/// As [`crate::tuned::write`].
pub fn write(key: &Key, mut mac: Mac, bytes: &mut [u8], steps: &[Step]) -> Option<Mac> {
    for step in steps {
        let value = step.value_mut(bytes)?;
        if step.is_sealed() {
            gcm::seal(&sealing_key(key, &mac)?, &[], value)?;
        }
        mac = match step.tag as u8 {
            NONCE => hmac(key, &[&[NONCE], value])?,
            tag => dhmac(key, &mac, tag, value)?,
        };
    }
    Some(mac)
}

fn open_block(key: &Key, block: &Block, bytes: &[u8]) -> Option<Mac> {
    let mac = hmac(key, &[&[NONCE], value(bytes, block.nonce_at, NONCE_LENGTH)?])?;
    let mac = dhmac(key, &mac, TIME, value(bytes, block.time_at, TIME_LENGTH)?)?;
    dhmac(key, &mac, URI, value(bytes, block.uri_at, block.uri_length)?)
}

/// As [`crate::tuned::verify`], with one key for each block.
pub fn verify(Batch { bytes, blocks, steps, chains }: Batch, keys: &[Key]) -> Option<()> {
    let mut macs: Vec<Mac> =
        keys.iter().zip(blocks).map(|(key, block)| open_block(key, block, bytes)).collect::<Option<_>>()?;
    for chain in chains {
        let mut seals = Vec::new();
        for (index, step) in (0..).zip(chain.steps(steps)?) {
            let (key, mac) = (keys.get(step.block as usize)?, *macs.get(step.block as usize)?);
            if step.is_sealed() {
                seals.push((index, step, sealing_key(key, &mac)?));
            }
            let value = match step.binds_a_mac() {
                true => macs.get(step.source as usize)?,
                false => value(bytes, step.source, step.length)?,
            };
            *macs.get_mut(step.block as usize)? = dhmac(key, &mac, step.tag as u8, value)?;
        }
        if !same_mac(macs.get(chain.last_block as usize)?, value(bytes, chain.mac_at, 32)?.first_chunk()?) {
            chain.verdict = verdict::BAD_MAC;
            continue;
        }
        let unopened =
            seals.iter().find(|(_, step, key)| step.value_mut(bytes).and_then(|v| gcm::open(key, &[], v)).is_none());
        chain.verdict = unopened.map_or(verdict::VALID, |(index, ..)| verdict::BAD_SEAL + index);
    }
    Some(())
}
