//! The one place where SHA-256's message schedule is kept.
//!
//! Do not move it to the stack: the timing test then tells a repeated token from others by a few nanoseconds. There,
//! its secret words lie where the next call puts its pointers, and the likely cause is that a processor which runs a
//! load ahead of a store briefly takes one for an address.

use crate::vector::ZERO;
use core::arch::wasm32::v128;

static mut SCHEDULE: [v128; 64] = [ZERO; 64];

/// # Safety
/// The reference must end before the next is taken. The module has one thread, and no compression calls another.
#[inline(always)]
pub(super) unsafe fn borrow() -> &'static mut [v128; 64] {
    // SAFETY: the caller promises that this is the only reference.
    unsafe { &mut *(&raw mut SCHEDULE).cast() }
}

pub fn clear() {
    // SAFETY: no compression is running.
    *unsafe { borrow() } = [ZERO; 64];
}
