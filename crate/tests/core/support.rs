//! Builds work lists. The plain path signs them, so the tuned path is never its own witness.

use fastrand::Rng;
use uma_macaroons_core::batch::*;
use uma_macaroons_core::plain::{self, Key, Mac};
use uma_macaroons_core::tuned::sha256::{Keyed, NO_DIGEST, load_digest, to_bytes};
use uma_macaroons_core::tuned::{self, Running, SEAL_STRIDE, Scratch};

pub const CLAIMS: u8 = 0x05;

pub fn random<const N: usize>(rng: &mut Rng) -> [u8; N] {
    std::array::from_fn(|_| rng.u8(..))
}

pub fn random_bytes(rng: &mut Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| rng.u8(..)).collect()
}

pub fn key_states(key: &Key) -> Keyed {
    tuned::prepare_key(&load_digest(key, 0).unwrap()).unwrap().0
}

#[derive(Clone, Copy)]
pub enum Entry {
    Claims(usize),
    /// With the length of its plaintext.
    Sealed(usize),
    /// Under a valid MAC, but with a wrong GCM tag.
    SpoiltSeal,
    /// A third party's block with one group of this length.
    Nested(usize),
}

#[derive(Clone)]
pub struct Shape {
    pub uri_length: usize,
    pub entries: Vec<Entry>,
}

/// One to five blocks, with every kind of entry that verifies.
pub fn any_chain(rng: &mut Rng) -> Vec<Shape> {
    let entry = |rng: &mut Rng| {
        let length = if rng.u8(..8) == 0 { rng.usize(..700) } else { rng.usize(..70) };
        [Entry::Claims, Entry::Claims, Entry::Sealed, Entry::Nested][rng.usize(..4)](length)
    };
    (0..rng.usize(1..=5))
        .map(|_| Shape { uri_length: rng.usize(1..140), entries: (0..rng.usize(..4)).map(|_| entry(rng)).collect() })
        .collect()
}

#[derive(Clone, Default)]
pub struct Tables {
    pub bytes: Vec<u8>,
    pub blocks: Vec<Block>,
    pub steps: Vec<Step>,
    pub chains: Vec<Chain>,
    keys: Vec<Key>,
    macs: Vec<Mac>,
    /// The chain, place and text of everything sealed.
    pub plaintexts: Vec<(usize, usize, Vec<u8>)>,
}

impl Tables {
    /// Appends a random value after a gap, so that values meet every alignment and no neighbour is zero.
    fn value(&mut self, rng: &mut Rng, length: usize) -> u32 {
        let gap = rng.usize(1..4);
        self.bytes.extend(random_bytes(rng, gap + length));
        (self.bytes.len() - length) as u32
    }

    fn sign(&mut self, step: Step) {
        let block = step.block as usize;
        self.macs[block] = plain::write(&self.keys[block], self.macs[block], &mut self.bytes, &[step]).unwrap();
    }

    fn sign_value(&mut self, rng: &mut Rng, tag: u8, block: u32, length: usize) -> Step {
        let step = Step { tag: tag.into(), block, source: self.value(rng, length), length: length as u32 };
        if step.is_sealed() {
            let at = step.source as usize + 12;
            self.plaintexts.push((self.chains.len(), at, self.bytes[at..self.bytes.len() - 16].to_vec()));
        }
        self.sign(step);
        step
    }

    fn advance(&mut self, step: Step, value: &[u8]) {
        let block = step.block as usize;
        self.macs[block] = plain::dhmac(&self.keys[block], &self.macs[block], step.tag as u8, value).unwrap();
        self.steps.push(step);
    }

    fn bind(&mut self, tag: u8, block: u32, source: u32) {
        let mac = self.macs[source as usize];
        self.advance(Step { tag: tag.into(), block, source, length: u32::MAX }, &mac);
    }

    fn add_block(&mut self, rng: &mut Rng, shape: &Shape, previous: Option<u32>) -> u32 {
        let (block, key) = (self.blocks.len() as u32, random(rng));
        self.keys.push(key);
        self.macs.push([0; 32]);
        let [nonce_at, time_at, uri_at] = [(NONCE, 20), (TIME, 6), (URI, shape.uri_length)]
            .map(|(tag, length)| self.sign_value(rng, tag, block, length).source);
        let uri_length = shape.uri_length as u32;
        self.blocks.push(Block { key: key_states(&key), nonce_at, time_at, uri_at, uri_length });
        if let Some(previous) = previous {
            self.bind(PREVIOUS, block, previous);
        }
        shape.entries.iter().for_each(|&entry| self.add_entry(rng, block, entry));
        block
    }

    fn add_entry(&mut self, rng: &mut Rng, block: u32, entry: Entry) {
        let step = match entry {
            Entry::Claims(length) => self.sign_value(rng, CLAIMS, block, length),
            Entry::Sealed(length) => self.sign_value(rng, SEALED, block, SEAL_STRIDE + length),
            Entry::SpoiltSeal => {
                let source = self.value(rng, 40);
                let value = self.bytes[source as usize..].to_vec();
                return self.advance(Step { tag: SEALED.into(), block, source, length: 40 }, &value);
            }
            Entry::Nested(length) => {
                let shape = Shape { uri_length: 20, entries: vec![Entry::Claims(length)] };
                let nested = self.add_block(rng, &shape, Some(block));
                return self.bind(RETURN, block, nested);
            }
        };
        self.steps.push(step);
    }

    /// Adds a chain with a valid MAC, and returns where that stands.
    pub fn add_chain(&mut self, rng: &mut Rng, shapes: &[Shape]) -> usize {
        self.add_chain_after(rng, None, shapes)
    }

    /// The same for a chain that goes on from an earlier one's first block.
    pub fn add_chain_after(&mut self, rng: &mut Rng, lent: Option<u32>, shapes: &[Shape]) -> usize {
        let first_step = self.steps.len() as u32;
        let last_block = shapes.iter().fold(lent, |before, shape| Some(self.add_block(rng, shape, before))).unwrap();
        let mac_at = self.bytes.len();
        self.bytes.extend(self.macs[last_block as usize]);
        let step_count = self.steps.len() as u32 - first_step;
        self.chains.push(Chain { first_step, step_count, last_block, mac_at: mac_at as u32, verdict: 0 });
        mac_at
    }

    fn run(&self, verify: impl FnOnce(Batch) -> Option<()>) -> Option<Outcome> {
        let (mut bytes, mut chains) = ([&self.bytes[..], &[0xa5; SLACK]].concat(), self.chains.clone());
        verify(Batch { bytes: &mut bytes, blocks: &self.blocks, steps: &self.steps, chains: &mut chains })?;
        Some(Outcome { verdicts: chains.iter().map(|chain| chain.verdict).collect(), bytes })
    }

    pub fn on_tuned_path(&self) -> Option<Outcome> {
        let mut running = vec![Running::EMPTY; self.blocks.len()];
        let mut before_seals = vec![NO_DIGEST; self.bytes.len() / SEAL_STRIDE + 1];
        self.run(|batch| tuned::verify(batch, Scratch { running: &mut running, before_seals: &mut before_seals }))
    }

    /// Verifies on both paths, which must agree on every verdict and every byte.
    pub fn on_both_paths(&self) -> Outcome {
        let outcome = self.on_tuned_path().unwrap();
        let expected = self.run(|batch| plain::verify(batch, &self.keys)).unwrap();
        assert_eq!(outcome.verdicts, expected.verdicts);
        assert!(outcome.bytes == expected.bytes, "the paths leave different bytes");
        outcome
    }
}

pub struct Outcome {
    pub verdicts: Vec<u32>,
    pub bytes: Vec<u8>,
}

pub fn tuned_write(key: &Key, mac: &Mac, bytes: &mut [u8], steps: &[Step]) -> Option<Mac> {
    tuned::write(&key_states(key), load_digest(mac, 0)?, bytes, steps).map(to_bytes)
}
