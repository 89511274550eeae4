//! AES-256-GCM, in place, on a value laid out as IV, text, tag. The cipher is bitsliced and has no tables.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

pub const IV_LENGTH: usize = 12;
pub const TAG_LENGTH: usize = 16;

type Parts<'a> = (&'a mut [u8; IV_LENGTH], &'a mut [u8], &'a mut [u8; TAG_LENGTH]);

fn split(value: &mut [u8]) -> Option<Parts<'_>> {
    let (iv, rest) = value.split_first_chunk_mut()?;
    let (text, tag) = rest.split_last_chunk_mut()?;
    Some((iv, text, tag))
}

#[inline(never)]
fn cipher(key: &[u8; 32]) -> Aes256Gcm {
    Aes256Gcm::new(key.into())
}

/// Encrypts the text and fills in the tag. Tokens have no associated data; the NIST vectors do.
pub fn seal(key: &[u8; 32], associated: &[u8], value: &mut [u8]) -> Option<()> {
    let (iv, text, tag) = split(value)?;
    *tag = cipher(key).encrypt_inout_detached((&*iv).into(), associated, text.into()).ok()?.into();
    Some(())
}

/// Decrypts the text if the tag holds, and leaves it alone otherwise.
pub fn open(key: &[u8; 32], associated: &[u8], value: &mut [u8]) -> Option<()> {
    let (iv, text, tag) = split(value)?;
    cipher(key).decrypt_inout_detached((&*iv).into(), associated, text.into(), (&*tag).into()).ok()
}
