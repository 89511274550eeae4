//! The path that ships: SHA-256 on four SIMD128 lanes wherever hashes are independent, and on two or one where fewer are.

pub mod four;
pub mod message;
pub mod one;
pub mod schedule;
pub mod sha256;
pub mod two;
mod verify;
mod write;

pub use verify::{Running, SEAL_STRIDE, Scratch, verify};
pub use write::{prepare_key, write};
