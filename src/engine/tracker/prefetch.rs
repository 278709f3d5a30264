//! Asking the processor to load memory that will be needed soon.
//!
//! In a large fleet, most of a fix's time is spent waiting for memory. Asking for
//! that of many fixes first lets the waits overlap.

const CACHE_LINE_BYTES: usize = 64;

/// Prefetches the whole value, but nothing that it points to.
#[inline(always)]
pub(super) fn prefetch<T>(value: &T) {
    let first = std::ptr::from_ref(value).cast::<u8>();
    for offset in (0..size_of::<T>()).step_by(CACHE_LINE_BYTES) {
        prefetch_line(first.wrapping_add(offset));
    }
    // A value that is not aligned to its lines reaches into one more.
    if size_of::<T>() > align_of::<T>() && align_of::<T>() < CACHE_LINE_BYTES {
        prefetch_line(first.wrapping_add(size_of::<T>() - 1));
    }
}

#[inline(always)]
fn prefetch_line(address: *const u8) {
    // SAFETY: a prefetch reads and writes nothing, and is valid for any address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch(address.cast(), _MM_HINT_T0);
    }
    // SAFETY: as above.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
