//! Telling a handle from the copies that `fork` makes of it. The pool belongs to the copy that was
//! last written through, which at first is the original.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{io, process, ptr};

/// Goes up on both sides of a fork.
static FORKS: AtomicUsize = AtomicUsize::new(0);
/// Goes up in the child.
static DEPTH: AtomicUsize = AtomicUsize::new(0);

extern "C" fn in_parent() {
    FORKS.fetch_add(1, Relaxed);
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    DEPTH.fetch_add(1, Relaxed);
}

/// It takes no lock, which a fork could copy while it is held. Counting forks twice does no harm.
fn watch() -> io::Result<()> {
    static WATCHING: AtomicBool = AtomicBool::new(false);
    if !WATCHING.load(SeqCst) {
        // SAFETY: the handlers only add to atomics, which is safe even in a threaded parent's child.
        match unsafe { libc::pthread_atfork(None, Some(in_parent), Some(in_child)) } {
            0 => WATCHING.store(true, SeqCst),
            code => return Err(io::Error::from_raw_os_error(code)),
        }
    }
    Ok(())
}

/// How many forks lie between the program's start and this process, since a pool was first opened.
#[inline(always)]
pub fn depth() -> usize {
    DEPTH.load(Relaxed)
}

/// A result of a check, which holds until the next fork.
#[derive(Clone, Copy, Debug)]
pub struct Pass(usize);

impl Pass {
    pub const NONE: Self = Self(usize::MAX);

    pub fn new() -> Self {
        Self(FORKS.load(Relaxed))
    }

    #[inline(always)]
    pub fn is_valid(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }
}

/// More writes to the log and the state line than covering a commit and settling make together. After
/// so many a step has been logged, and every other copy sees that it is out of date.
const CONTESTED_WRITES: u8 = 8;

/// One copy's standing among all copies of a handle.
#[derive(Debug)]
pub struct Lineage {
    common: SharedPage,
    /// Valid while there are no copies.
    alone: Pass,
    /// The number of takeovers, and the depth, when this copy or its original last had the pool.
    taken: (usize, usize),
    /// The depth at which this record was made.
    born: usize,
    /// The process that opened the file, if it is known.
    opener: Option<u32>,
    /// Valid until the next fork, when the count below begins again.
    counting: Pass,
    contested_writes_left: u8,
}

impl Lineage {
    pub fn new(opened_here: bool) -> io::Result<Self> {
        watch()?;
        let (born, opener) = (DEPTH.load(Relaxed), opened_here.then(process::id));
        Ok(Self {
            common: SharedPage::new()?,
            alone: Pass::new(),
            taken: (0, born),
            born,
            opener,
            counting: Pass::new(),
            contested_writes_left: 0,
        })
    }

    pub fn has_forked(&self) -> bool {
        !self.alone.is_valid()
    }

    /// Whether this is a child's copy, written through or not.
    pub fn is_copy(&self) -> bool {
        self.born != DEPTH.load(Relaxed)
    }

    /// Whether the pool belongs to another copy.
    #[inline]
    pub fn is_anothers(&self) -> bool {
        self.taken != (self.common.get().takeovers.load(SeqCst), DEPTH.load(Relaxed))
    }

    /// Whether this process had the pool, and a descendant has taken it.
    pub fn was_superseded(&self) -> bool {
        self.taken.1 == DEPTH.load(Relaxed) && self.is_anothers()
    }

    /// Whether another copy may still be up to date, and so take the pool at any moment.
    pub fn is_contested(&self) -> bool {
        !self.counting.is_valid() || self.contested_writes_left > 0
    }

    pub fn count_write_to_log(&mut self) {
        if !self.counting.is_valid() {
            self.counting = Pass::new();
            self.contested_writes_left = CONTESTED_WRITES;
        }
        self.contested_writes_left = self.contested_writes_left.saturating_sub(1);
    }

    pub fn take_over(&mut self) {
        self.taken = (self.common.get().takeovers.fetch_add(1, SeqCst) + 1, DEPTH.load(Relaxed));
        self.common.get().left_at.store(0, SeqCst);
    }

    /// Tells the other copies that the locks go, with the pool's digest at that moment.
    pub fn leave(&self, digest: usize) {
        self.common.get().left_at.store(digest | 1, SeqCst);
    }

    /// Whether the pool changed while no copy had it locked.
    pub fn missed_writes(&self, digest: usize) -> bool {
        ![0, digest | 1].contains(&self.common.get().left_at.load(SeqCst))
    }

    /// Whether this copy may drop the kernel's locks, which all copies share. If not, they go when
    /// the last copy does.
    pub fn may_unlock(&self) -> bool {
        self.opener == Some(process::id()) && !self.is_copy() && !self.is_anothers()
    }
}

/// What all copies of a handle know.
struct Common {
    takeovers: AtomicUsize,
    /// The pool's digest when the locks went, or 0 while they are held.
    left_at: AtomicUsize,
}

/// Memory that a fork shares instead of copying.
#[derive(Debug)]
struct SharedPage(*mut Common);

// SAFETY: it owns atomics, as a `Box` would.
unsafe impl Send for SharedPage {}
// SAFETY: as for `Send`.
unsafe impl Sync for SharedPage {}

impl SharedPage {
    fn new() -> io::Result<Self> {
        let (access, flags) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANON);
        // SAFETY: the kernel chooses the place, so nothing is replaced.
        match unsafe { libc::mmap(ptr::null_mut(), size_of::<Common>(), access, flags, -1, 0) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            page => Ok(Self(page.cast())),
        }
    }

    #[inline]
    fn get(&self) -> &Common {
        // SAFETY: the page starts as zeros, stays until `drop`, and is only accessed atomically.
        unsafe { &*self.0 }
    }
}

impl Drop for SharedPage {
    fn drop(&mut self) {
        // SAFETY: `new` mapped it, and no reference outlives `self`.
        unsafe { libc::munmap(self.0.cast(), size_of::<Common>()) };
    }
}
