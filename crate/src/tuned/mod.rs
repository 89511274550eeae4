//! The path that ships: SHA-256 on four SIMD128 lanes wherever hashes are independent, and on one where they are not.

pub mod four;
pub mod message;
pub mod one;
pub mod sha256;
mod verify;
mod write;

pub use verify::{Running, SEAL_STRIDE, Scratch, verify};
pub use write::{prepare_key, write};
