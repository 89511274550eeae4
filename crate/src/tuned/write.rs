//! What a possessor does with its own key.

use super::message::Message;
use super::sha256::{Digest, Keyed, to_bytes, to_words};
use super::{one, two};
use crate::batch::{KEY_ID_MESSAGE, NONCE, SEALED, SLACK, Step};
use crate::gcm;

/// The states that stand for a key from here on, and its key id.
pub fn prepare_key(key: &Digest) -> Option<(Keyed, u32)> {
    let key = two::keyed(key);
    let mut text = [0; KEY_ID_MESSAGE.len() + SLACK];
    *text.first_chunk_mut()? = *KEY_ID_MESSAGE;
    let id = one::hmac(&key, &Message::of_bytes(text[0], &text, 1, KEY_ID_MESSAGE.len() as u32 - 1)?);
    Some((key, to_words(id)[0]))
}

pub(super) fn sealing_key(key: &Keyed, mac: &Digest) -> [u8; 32] {
    to_bytes(one::hmac(key, &Message::of_mac(SEALED, mac)))
}

/// Advances `mac` over steps of one block, encrypting SEALED values in place.
/// Every value is in `bytes`: a writer has the MACs that PREVIOUS and RETURN bind from the token it was given.
pub fn write(key: &Keyed, mut mac: Digest, bytes: &mut [u8], steps: &[Step]) -> Option<Digest> {
    for step in steps {
        if step.is_sealed() {
            gcm::seal(&sealing_key(key, &mac), &[], step.value_mut(bytes)?)?;
        }
        let message = Message::of_bytes(step.tag as u8, bytes, step.source, step.length)?;
        mac = match step.tag as u8 {
            NONCE => one::hmac(key, &message),
            _ => one::dhmac(key, &two::keyed(&mac), &message),
        };
    }
    Some(mac)
}
