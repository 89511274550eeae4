//! The crate's tests, as one WASM module. `npm run check:crate` runs them.

mod base64;
mod batches;
mod hostile;
mod standard;
mod support;
mod writing;
