//! The ways to persist, and the instructions behind them.

use mtx_core::Guarantees;

use crate::flush::{Flush, Line};

/// How a mapped file is made durable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The CPU's best cache flush on DAX, and `msync` elsewhere.
    #[default]
    Auto,
    /// `msync` of the dirty range.
    Msync,
    /// `clwb` and `sfence`.
    Clwb,
    /// `clflushopt` and `sfence`.
    Clflushopt,
    /// `clflush`.
    Clflush,
    /// Each dirty line is stored again with `movnti`, which bypasses the caches; then `sfence`.
    Movnti,
    /// Nothing: data survives a killed process, and no more.
    None,
}

impl Method {
    /// Every method.
    pub const ALL: &'static [Self] = &[
        Self::Auto,
        Self::Msync,
        Self::Clwb,
        Self::Clflushopt,
        Self::Clflush,
        Self::Movnti,
        Self::None,
    ];

    /// The name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Msync => "msync",
            Self::Clwb => "clwb",
            Self::Clflushopt => "clflushopt",
            Self::Clflush => "clflush",
            Self::Movnti => "movnti",
            Self::None => "none",
        }
    }

    /// Whether this CPU can do it.
    pub fn is_available(self) -> bool {
        matches!(self, Self::Auto | Self::Msync | Self::None) || CacheFlush::new(self).is_some()
    }
}

/// One of the four cache flushes of x86-64.
#[derive(Clone, Copy, Debug)]
pub struct CacheFlush(Method);

impl CacheFlush {
    /// The flush that `method` names, if it names one and CPUID reports it. [`Method::Auto`] gives
    /// the first of `clwb`, `clflushopt` and `clflush`.
    pub fn new(method: Method) -> Option<Self> {
        match method {
            Method::Auto => {
                [Method::Clwb, Method::Clflushopt, Method::Clflush].into_iter().find_map(Self::new)
            }
            _ => arch::has(method).then_some(Self(method)),
        }
    }

    /// Which one it is.
    pub fn method(self) -> Method {
        self.0
    }
}

impl Flush for CacheFlush {
    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL | Guarantees::SURVIVES_POWER_LOSS | Guarantees::ATOMIC_WORDS
    }

    #[inline(always)]
    fn write_back(&mut self, line: Line<'_>) {
        arch::write_back(*self, line);
    }

    #[inline(always)]
    fn fence(&mut self) {
        arch::fence();
    }
}

pub(crate) use arch::prefetch;

#[cfg(target_arch = "x86_64")]
mod arch {
    use core::arch::asm;
    use core::arch::x86_64::{__cpuid_count, _MM_HINT_T0, _mm_prefetch};

    use super::{CacheFlush, Line, Method};

    pub fn has(method: Method) -> bool {
        #[allow(unused_unsafe)] // the intrinsic became safe in a later Rust than our oldest
        // SAFETY: every x86-64 CPU has CPUID, and leaf 0 says whether leaf 7 exists.
        let extended =
            unsafe { if __cpuid_count(0, 0).eax >= 7 { __cpuid_count(7, 0).ebx } else { 0 } };
        match method {
            Method::Clwb => extended & 1 << 24 != 0,
            Method::Clflushopt => extended & 1 << 23 != 0,
            // Both came with SSE2, which x86-64 includes.
            _ => matches!(method, Method::Clflush | Method::Movnti),
        }
    }

    #[inline(always)]
    pub fn write_back(flush: CacheFlush, line: Line<'_>) {
        let at = line.address();
        // SAFETY: a `CacheFlush` exists only if the CPU has its instruction, and a `Line` is 64
        // writable bytes that nothing else accesses. `movnti` stores the values that are there.
        // No block is marked `nomem`, so the compiler finishes all earlier stores first.
        unsafe {
            match flush.0 {
                Method::Clwb => asm!("clwb [{}]", in(reg) at, options(nostack, preserves_flags)),
                Method::Clflushopt => {
                    asm!("clflushopt [{}]", in(reg) at, options(nostack, preserves_flags))
                }
                Method::Movnti => {
                    for (index, word) in at.cast::<[u64; 8]>().read().into_iter().enumerate() {
                        let to = at.add(8 * index);
                        asm!("movnti [{}], {}", in(reg) to, in(reg) word, options(nostack, preserves_flags));
                    }
                }
                _ => asm!("clflush [{}]", in(reg) at, options(nostack, preserves_flags)),
            }
        }
    }

    #[inline(always)]
    pub fn fence() {
        // SAFETY: `sfence` only orders stores. As the block may touch memory, so does the compiler.
        unsafe { asm!("sfence", options(nostack, preserves_flags)) };
    }

    #[inline(always)]
    pub fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
    }
}

/// Other CPUs have no cache flush here, so no `CacheFlush` exists, and files use `msync`.
#[cfg(not(target_arch = "x86_64"))]
mod arch {
    use super::{CacheFlush, Line, Method};

    pub fn has(_: Method) -> bool {
        false
    }

    pub fn write_back(_: CacheFlush, _: Line<'_>) {}

    pub fn fence() {}

    #[inline(always)]
    pub fn prefetch(_: *const u8) {}
}
