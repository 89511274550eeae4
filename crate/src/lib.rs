//! The cryptography of UMA Macaroons: DHMAC chaining, AES-GCM sealing and the MAC comparison.
//!
//! The crate knows no grammar and no policy. It is given bytes and a list of steps ([`batch`]) and runs them on the
//! [`tuned`] path; the [`plain`] path says the same in the fewest words, and the tests hold the two equal.
//! Branches and addresses depend on lengths, step lists and verdicts only.

#![no_std]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[cfg(not(all(target_arch = "wasm32", target_feature = "simd128")))]
compile_error!("build for wasm32-unknown-unknown with -Ctarget-feature=+simd128");

extern crate alloc;
#[cfg(not(feature = "standalone"))]
extern crate std;

pub mod base64;
pub mod batch;
mod exports;
pub mod gcm;
pub mod plain;
#[cfg(feature = "standalone")]
mod standalone;
pub mod tuned;
mod vector;
