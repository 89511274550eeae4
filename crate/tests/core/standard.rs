//! RFC 4231 and NIST CAVP vectors. They are not part of the project: `STANDARD_VECTORS` names their folder.

use serde_json::Value;
use sha2::{Digest as _, Sha256};
use uma_macaroons_core::batch::SLACK;
use uma_macaroons_core::tuned::message::Message;
use uma_macaroons_core::tuned::sha256::{INITIAL_STATE, Keyed, load_digest, to_bytes};
use uma_macaroons_core::tuned::{four, one, two};
use uma_macaroons_core::{gcm, plain};
use wasm_bindgen::prelude::wasm_bindgen;
use wasm_bindgen_test::wasm_bindgen_test;

#[wasm_bindgen(module = "node:fs")]
extern "C" {
    #[wasm_bindgen(js_name = readFileSync)]
    fn read_file(path: &str, encoding: &str) -> String;
}

fn cases(file: &str, section: &str) -> Vec<Value> {
    let path = format!("{}/{file}", option_env!("STANDARD_VECTORS").unwrap_or("."));
    let cases = serde_json::from_str::<Value>(&read_file(&path, "utf8")).unwrap()[section].as_array().unwrap().clone();
    assert!(!cases.is_empty());
    cases
}

fn field(case: &Value, name: &str) -> Vec<u8> {
    hex::decode(case[name].as_str().unwrap()).unwrap()
}

/// The format's keys have 32 bytes. A longer one meets the pads here, and the tuned code does the rest.
fn keyed(key: &[u8]) -> Keyed {
    let mut key = if key.len() > 64 { Sha256::digest(key).to_vec() } else { key.to_vec() };
    key.resize(64, 0);
    if key[32..] == [0; 32] {
        return two::keyed(&load_digest(&key, 0).unwrap());
    }
    let [inner, outer] = [0x36, 0x5c].map(|pad| {
        let padded: Vec<u8> = key.iter().map(|byte| byte ^ pad).collect();
        let [[a, b], [c, d]] = [0, 32].map(|at| load_digest(&padded, at).unwrap());
        one::compress(&INITIAL_STATE, &[a, b, c, d])
    });
    Keyed { inner, outer }
}

#[wasm_bindgen_test]
#[ignore = "needs the standard vectors"]
fn hmac_on_the_plain_path_and_on_one_and_four_lanes() {
    let all = [cases("hmac-sha256.json", "rfc4231"), cases("hmac-sha256.json", "cavp")].concat();
    for first in 0..all.len() {
        let lanes: [&Value; 4] = std::array::from_fn(|lane| &all[(first + lane) % all.len()]);
        let keys = lanes.map(|case| keyed(&field(case, "key")));
        let texts = lanes.map(|case| [field(case, "msg"), vec![0xa5; SLACK]].concat());
        let messages =
            texts.each_ref().map(|it| Message::of_bytes(it[0], it, 1, (it.len() - SLACK - 1) as u32).unwrap());
        let together = four::scatter(&four::hmac(&four::gather_keys(keys.each_ref()), &messages));
        for (lane, case) in lanes.iter().enumerate() {
            let plain = plain::hmac(&field(case, "key"), &[&field(case, "msg")]).unwrap();
            for mac in [plain, to_bytes(one::hmac(&keys[lane], &messages[lane])), to_bytes(together[lane])] {
                assert!(mac.starts_with(&field(case, "mac")), "case {}", case["id"]);
            }
        }
    }
}

fn value(case: &Value, text: &str) -> Vec<u8> {
    [field(case, "iv"), field(case, text), field(case, "tag")].concat()
}

#[wasm_bindgen_test]
#[ignore = "needs the standard vectors"]
fn aes_gcm_seals() {
    for case in &cases("aes-256-gcm.json", "encrypt") {
        let mut sealed = [field(case, "iv"), field(case, "pt"), vec![0; gcm::TAG_LENGTH]].concat();
        gcm::seal(&field(case, "key").try_into().unwrap(), &field(case, "aad"), &mut sealed).unwrap();
        assert_eq!(sealed, value(case, "ct"), "case {}", case["id"]);
    }
}

#[wasm_bindgen_test]
#[ignore = "needs the standard vectors"]
fn aes_gcm_opens_or_leaves_the_value_alone() {
    for case in &cases("aes-256-gcm.json", "decrypt") {
        let (mut opened, fails) = (value(case, "ct"), case["fail"] == true);
        let outcome = gcm::open(&field(case, "key").try_into().unwrap(), &field(case, "aad"), &mut opened);
        assert_eq!(outcome.is_none(), fails, "case {}", case["id"]);
        assert_eq!(opened, value(case, if fails { "ct" } else { "pt" }), "case {}", case["id"]);
    }
}
