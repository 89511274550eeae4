//! Tables that no parser would write. The test build checks for overflow, so a wrapped offset fails here too.

use crate::support::*;
use fastrand::Rng;
use uma_macaroons_core::batch::*;
use wasm_bindgen_test::wasm_bindgen_test;

fn awkward_number(rng: &mut Rng, end: usize) -> u32 {
    let near = [0, end as u32, (end + SLACK) as u32, 1 << 31, rng.u32(..=end as u32)][rng.usize(..5)];
    near.wrapping_add_signed(rng.i32(-34..34))
}

fn any_field<'a>(rng: &mut Rng, tables: &'a mut Tables) -> &'a mut u32 {
    let blocks =
        tables.blocks.iter_mut().map(|it| [&mut it.nonce_at, &mut it.time_at, &mut it.uri_at, &mut it.uri_length]);
    let steps = tables.steps.iter_mut().map(|it| [&mut it.tag, &mut it.block, &mut it.source, &mut it.length]);
    let chains =
        tables.chains.iter_mut().map(|it| [&mut it.first_step, &mut it.step_count, &mut it.last_block, &mut it.mac_at]);
    rng.choice(blocks.chain(steps).chain(chains).flatten().collect::<Vec<_>>()).unwrap()
}

#[wasm_bindgen_test]
fn verifying_gives_every_chain_a_verdict_or_refuses_the_batch() {
    let rng = &mut Rng::with_seed(8);
    let (mut refused, mut judged) = (0, 0);
    for size in (0..60).map(|round| 1 + round % 6) {
        let mut sound = Tables::default();
        for _ in 0..size {
            let shapes = any_chain(rng);
            sound.add_chain(rng, &shapes);
        }
        for _ in 0..100 {
            let mut tables = sound.clone();
            for _ in 0..rng.usize(1..4) {
                *any_field(rng, &mut tables) = awkward_number(rng, sound.bytes.len());
            }
            match tables.on_tuned_path() {
                Some(outcome) => judged += usize::from(!outcome.verdicts.contains(&0)),
                None => refused += 1,
            }
        }
    }
    assert_eq!(refused + judged, 6000);
    assert!(refused > 500 && judged > 500, "{refused} refused, {judged} judged");
}

#[wasm_bindgen_test]
fn writing_takes_exactly_the_steps_that_lie_in_the_bytes() {
    let rng = &mut Rng::with_seed(9);
    for _ in 0..20_000 {
        let (source, length) = (awkward_number(rng, 200), awkward_number(rng, 200));
        let step = Step { tag: rng.u32(..12), block: rng.u32(..), source, length };
        let fits = source > 0 && u64::from(source) + u64::from(length) <= 200 && !(step.is_sealed() && length < 28);
        let written = tuned_write(&[1; 32], &[2; 32], &mut [3; 200 + SLACK], &[step]);
        assert_eq!(written.is_some(), fits, "tag {}, {length} bytes at {source}", step.tag);
    }
}
