use crate::support::random_bytes;
use fastrand::Rng;
use uma_macaroons_core::base64::{decode, encode};
use uma_macaroons_core::batch::SLACK;
use wasm_bindgen_test::wasm_bindgen_test;

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// RFC 4648, a bit at a time.
fn spelling(bytes: &[u8]) -> Vec<u8> {
    let bit = |at: usize| bytes.get(at / 8).map_or(0, |byte| usize::from(byte >> (7 - at % 8) & 1));
    let value = |first: usize| (first..first + 6).fold(0, |value, at| value << 1 | bit(at));
    (0..8 * bytes.len()).step_by(6).map(|first| ALPHABET[value(first)]).collect()
}

/// What follows an input must not matter, so it is no character and not zero.
fn with_slack(input: &[u8]) -> Vec<u8> {
    [input, &[0xff; SLACK]].concat()
}

fn decoded(text: &[u8]) -> Option<Vec<u8>> {
    let length = text.len() * 3 / 4;
    let mut bytes = vec![0xff; length + SLACK];
    decode(&with_slack(text), text.len(), &mut bytes).unwrap().then(|| bytes[..length].to_vec())
}

#[wasm_bindgen_test]
fn every_length_encodes_and_decodes() {
    let rng = &mut Rng::with_seed(10);
    assert_eq!(spelling(b"foob\xfb\xff"), b"Zm9vYvv_");
    for length in 0..200 {
        let bytes = random_bytes(rng, length);
        let expected = spelling(&bytes);
        let mut text = vec![0; expected.len() + SLACK];
        encode(&with_slack(&bytes), length, &mut text).unwrap();
        assert_eq!(text[..expected.len()], expected);
        assert_eq!(decoded(&expected), Some(bytes));
    }
}

#[wasm_bindgen_test]
fn only_the_alphabet_is_accepted_in_any_place() {
    for (place, character) in (0..36).flat_map(|place| (0..=255).map(move |character| (place, character))) {
        let mut text = [b'Q'; 36];
        text[place] = character;
        assert_eq!(decoded(&text).map(|bytes| spelling(&bytes)), ALPHABET.contains(&character).then(|| text.to_vec()));
    }
}

#[wasm_bindgen_test]
fn spare_bits_and_a_lone_last_character_are_refused() {
    for (length, (value, &last)) in (1..70).flat_map(|length| ALPHABET.iter().enumerate().map(move |it| (length, it))) {
        let text = [vec![b'_'; length - 1], vec![last]].concat();
        let canonical = [true, false, value % 16 == 0, value % 4 == 0][length % 4];
        assert_eq!(decoded(&text).is_some(), canonical, "{length} characters, ending in {value}");
    }
}

#[wasm_bindgen_test]
fn lengths_beyond_the_buffers_are_refused() {
    for length in [65, 1 << 31, usize::MAX] {
        assert_eq!(decode(&[b'A'; 64], length, &mut [0; 64]), None);
        assert_eq!(encode(&[0; 64], length, &mut [0; 64]), None);
    }
}
