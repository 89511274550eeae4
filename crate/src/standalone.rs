//! What a module without the standard library must define. The library's own panic handler and allocator
//! would add code that no input reaches.

use core::alloc::{GlobalAlloc, Layout};

#[panic_handler]
fn trap(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}

struct NoHeap;

// SAFETY: an allocator may always refuse.
unsafe impl GlobalAlloc for NoHeap {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        core::ptr::null_mut()
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[global_allocator]
static ALLOCATOR: NoHeap = NoHeap;
