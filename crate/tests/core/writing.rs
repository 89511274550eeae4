use crate::support::*;
use fastrand::Rng;
use uma_macaroons_core::batch::*;
use uma_macaroons_core::plain;
use uma_macaroons_core::tuned::{self, SEAL_STRIDE, sha256::load_digest};
use wasm_bindgen_test::wasm_bindgen_test;

fn assert_paths_agree(rng: &mut Rng, values: &[(u8, usize)]) {
    let mut end = 0;
    let steps: Vec<Step> = values
        .iter()
        .map(|&(tag, length)| {
            end += rng.usize(1..20) + length;
            Step { tag: tag.into(), block: 0, source: (end - length) as u32, length: length as u32 }
        })
        .collect();
    let (key, mac, mut bytes) = (random(rng), random(rng), random_bytes(rng, end + SLACK));
    let mut plain_bytes = bytes.clone();
    let expected = plain::write(&key, mac, &mut plain_bytes, &steps).unwrap();
    assert_eq!(tuned_write(&key, &mac, &mut bytes, &steps), Some(expected), "{values:?}");
    assert!(bytes == plain_bytes, "{values:?}");
}

#[wasm_bindgen_test]
fn every_length_writes_the_same_on_both_paths() {
    let rng = &mut Rng::with_seed(1);
    for length in (0..=330).chain([16_383, 16_384, 65_000]) {
        assert_paths_agree(rng, &[(NONCE, length)]);
        assert_paths_agree(rng, &[(CLAIMS, length)]);
        assert_paths_agree(rng, &[(SEALED, SEAL_STRIDE + length)]);
    }
}

#[wasm_bindgen_test]
fn any_run_of_steps_writes_the_same_on_both_paths() {
    let rng = &mut Rng::with_seed(2);
    for count in (0..300).map(|round| round % 12) {
        let values: Vec<_> = (0..count).map(|_| (rng.u8(NONCE..=RETURN), rng.usize(SEAL_STRIDE..200))).collect();
        assert_paths_agree(rng, &values);
    }
}

#[wasm_bindgen_test]
fn key_ids_are_the_same_on_both_paths() {
    let rng = &mut Rng::with_seed(3);
    for key in (0..100).map(|_| random(rng)).chain([[0; 32], [0xff; 32]]) {
        assert_eq!(tuned::prepare_key(&load_digest(&key, 0).unwrap()).map(|(_, id)| id), plain::key_id(&key));
    }
}
