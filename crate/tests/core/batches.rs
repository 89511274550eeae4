use crate::support::*;
use fastrand::Rng;
use uma_macaroons_core::batch::verdict::*;
use wasm_bindgen_test::wasm_bindgen_test;

fn one_block(uri_length: usize, entries: &[Entry]) -> [Shape; 1] {
    [Shape { uri_length, entries: entries.to_vec() }]
}

/// Exactly the valid chains' plaintexts have appeared.
fn assert_outcome(tables: &Tables, verdicts: &[u32]) {
    let outcome = tables.on_both_paths();
    assert_eq!(outcome.verdicts, verdicts);
    for (chain, at, plaintext) in &tables.plaintexts {
        let found = &outcome.bytes[*at..][..plaintext.len()];
        match verdicts[*chain] {
            VALID => assert_eq!(found, plaintext),
            BAD_MAC => assert_eq!(found, &tables.bytes[*at..][..plaintext.len()]),
            _ => {}
        }
    }
}

#[wasm_bindgen_test]
fn every_length_verifies_in_every_lane_beside_shorter_and_longer_messages() {
    let rng = &mut Rng::with_seed(4);
    for length in 0..=330 {
        for size in 1..=4 {
            let mut tables = Tables::default();
            for lane in 0..size {
                let length = if lane == length % size { length } else { rng.usize(..330) };
                tables.add_chain(rng, &one_block(length, &[Entry::Claims(length), Entry::Sealed(length)]));
            }
            assert_outcome(&tables, &vec![VALID; size]);
        }
    }
}

#[wasm_bindgen_test]
fn batches_of_any_size_and_mixed_shapes_verify() {
    let rng = &mut Rng::with_seed(5);
    for size in (0..=40).chain([1; 100]).chain([64, 257]) {
        let mut tables = Tables::default();
        for _ in 0..size {
            let shapes = any_chain(rng);
            tables.add_chain(rng, &shapes);
        }
        assert_outcome(&tables, &vec![VALID; size]);
    }
}

#[wasm_bindgen_test]
fn a_bad_chain_changes_nothing_for_its_neighbours() {
    let rng = &mut Rng::with_seed(6);
    for (size, bad) in (1..=9).flat_map(|size| (0..size).map(move |bad| (size, bad))) {
        for fault in [BAD_MAC, BAD_SEAL + 1] {
            let mut tables = Tables::default();
            for place in 0..size {
                let spoilt = one_block(20, &[Entry::Sealed(9), Entry::SpoiltSeal, Entry::Sealed(9)]);
                let shapes = if place == bad && fault != BAD_MAC { spoilt.to_vec() } else { any_chain(rng) };
                let mac_at = tables.add_chain(rng, &shapes);
                tables.bytes[mac_at + rng.usize(..32)] ^= u8::from(place == bad && fault == BAD_MAC);
            }
            let verdicts: Vec<_> = (0..size).map(|place| if place == bad { fault } else { VALID }).collect();
            assert_outcome(&tables, &verdicts);
        }
    }
}

#[wasm_bindgen_test]
fn a_chain_binds_the_finished_first_block_of_another_in_any_lane() {
    let rng = &mut Rng::with_seed(10);
    for (entries, others) in (0..=6).flat_map(|entries| (0..=5).map(move |others| (entries, others))) {
        let mut tables = Tables::default();
        let lender = [one_block(20, &vec![Entry::Claims(70); entries]).to_vec(), any_chain(rng)].concat();
        tables.add_chain(rng, &lender);
        for place in 0..others + 2 {
            let shapes = any_chain(rng);
            tables.add_chain_after(rng, (place >= others).then_some(0), &shapes);
        }
        assert_outcome(&tables, &vec![VALID; others + 3]);
    }
}

#[wasm_bindgen_test]
fn every_bit_of_the_mac_counts() {
    let rng = &mut Rng::with_seed(7);
    let mut tables = Tables::default();
    for bit in 0..256 {
        let mac_at = tables.add_chain(rng, &one_block(20, &[Entry::Sealed(16)]));
        tables.bytes[mac_at + bit / 8] ^= 1 << (bit % 8);
    }
    assert_outcome(&tables, &[BAD_MAC; 256]);
}
