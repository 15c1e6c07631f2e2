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
    /// aarch64: `dc cvap` and `dsb`, to the point of persistence.
    Cvap,
    /// aarch64: `dc cvac` and `dsb`. That reaches only the point of coherence, so it makes no claim
    /// about a power cut.
    Cvac,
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
        Self::Cvap,
        Self::Cvac,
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
            Self::Cvap => "cvap",
            Self::Cvac => "cvac",
        }
    }

    /// Whether this CPU can do it.
    pub fn is_available(self) -> bool {
        matches!(self, Self::Auto | Self::Msync | Self::None) || CacheFlush::new(self).is_some()
    }
}

/// One of the cache flushes of x86-64 or aarch64.
#[derive(Clone, Copy, Debug)]
pub struct CacheFlush(Method);

impl CacheFlush {
    /// The flush that `method` names, if it names one and the CPU reports it. [`Method::Auto`] gives
    /// the first of `clwb`, `clflushopt`, `clflush` and `cvap`.
    pub fn new(method: Method) -> Option<Self> {
        match method {
            Method::Auto => [Method::Clwb, Method::Clflushopt, Method::Clflush, Method::Cvap]
                .into_iter()
                .find_map(Self::new),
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
        let mut guarantees = Guarantees::SURVIVES_KILL | Guarantees::ATOMIC_WORDS;
        guarantees.set(Guarantees::SURVIVES_POWER_LOSS, self.0 != Method::Cvac);
        guarantees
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

#[cfg(target_arch = "aarch64")]
mod arch {
    use core::arch::asm;

    use super::{CacheFlush, Line, Method};
    use crate::flush::LINE;

    /// Only bare metal and Linux let the size of a cache line be read.
    const MAY_ASK: bool = cfg!(any(target_os = "linux", target_os = "android", target_os = "none"));

    pub fn has(method: Method) -> bool {
        if !MAY_ASK || !matches!(method, Method::Cvap | Method::Cvac) {
            return false;
        }
        let caches: u64;
        // SAFETY: the register can be read here, as `MAY_ASK` says.
        unsafe { asm!("mrs {}, CTR_EL0", out(reg) caches, options(nomem, nostack)) };
        // One instruction must cover one of our lines.
        4 << (caches >> 16 & 15) >= LINE && (method == Method::Cvac || has_cvap())
    }

    /// Before 4.11, Linux does not let a program read the CPU's own list of features.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    fn has_cvap() -> bool {
        const AT_HWCAP: usize = 16;
        const HWCAP_DCPOP: usize = 1 << 16;
        unsafe extern "C" {
            safe fn getauxval(kind: usize) -> usize;
        }
        getauxval(AT_HWCAP) & HWCAP_DCPOP != 0
    }

    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    fn has_cvap() -> bool {
        let features: u64;
        // SAFETY: only bare metal gets here, where the register can be read. Its lowest field is DPB.
        unsafe { asm!("mrs {}, ID_AA64ISAR1_EL1", out(reg) features, options(nomem, nostack)) };
        features & 15 != 0
    }

    #[inline(always)]
    pub fn write_back(flush: CacheFlush, line: Line<'_>) {
        // SAFETY: a `CacheFlush` exists only if the CPU has its instruction, and a `Line` is mapped. The
        // CPU keeps the clean behind earlier stores to its line. Older assemblers know `dc cvap` only by
        // its number.
        unsafe {
            match flush.0 {
                Method::Cvap => {
                    asm!("sys #3, c7, c12, #1, {}", in(reg) line.address(), options(nostack, preserves_flags))
                }
                _ => asm!("dc cvac, {}", in(reg) line.address(), options(nostack, preserves_flags)),
            }
        }
    }

    #[inline(always)]
    pub fn fence() {
        // SAFETY: `dsb` only waits. As the block may touch memory, the compiler keeps stores in order too.
        unsafe { asm!("dsb sy", options(nostack, preserves_flags)) };
    }

    #[inline(always)]
    pub fn prefetch(address: *const u8) {
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe {
            asm!("prfm pldl1keep, [{}]", in(reg) address, options(readonly, nostack, preserves_flags))
        };
    }
}

/// Other CPUs have no cache flush here, so no `CacheFlush` exists, and files use `msync`.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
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
