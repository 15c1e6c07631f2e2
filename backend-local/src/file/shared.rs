//! A file that several processes map at once.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::SystemTime;

use mtx_core::format::{Header, LOCK_AREA};
use mtx_core::lock::{Detector, Held, Lock, Mode, WORDS, Words};
use mtx_core::{Error, Grow, Guarantees, Persist, Share};

use super::MappedFile;
use super::locks::{self, Access};
use crate::Method;

/// For how many turns of waiting a read-only client lets writers and the queue go first.
const COURTESY: u32 = 64;

/// One process's handle on a pool's file, for a [`SharedPool`](mtx_core::SharedPool).
///
/// The fair lock's words are in the file. A client counts as alive for exactly as long as the
/// kernel holds its lock, so one that is slow or stopped is never expelled.
#[derive(Debug)]
pub struct SharedFile {
    file: MappedFile,
    id: u64,
    turn: Option<Turn>,
}

#[derive(Debug)]
enum Turn {
    Named(Held),
    /// A read-only client cannot write its name, so the kernel's lock stands in for it.
    Guest,
}

struct Site<'a> {
    file: &'a MappedFile,
    words: &'a [AtomicU64; WORDS],
}

impl<'a> Site<'a> {
    fn new(file: &'a MappedFile) -> io::Result<Self> {
        let start = file.span.at(LOCK_AREA.start, 8 * WORDS).map_err(io::Error::other)?;
        // SAFETY: the words are mapped for as long as `file` is borrowed, and aligned. Every
        // process accesses them atomically, and one with a read-only mapping only loads.
        Ok(Self { file, words: unsafe { start.cast().as_ref() } })
    }
}

impl Words for Site<'_> {
    type Error = io::Error;

    fn load(&self, first: usize, words: &mut [u64]) -> io::Result<()> {
        // Only relaxed loads are sure to work on read-only pages. A guest needs no more.
        let order =
            if self.file.guarantees().contains(Guarantees::READ_ONLY) { Relaxed } else { SeqCst };
        words.iter_mut().zip(&self.words[first..]).for_each(|(to, from)| *to = from.load(order));
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> io::Result<bool> {
        Ok(self.words[index].compare_exchange(expected, new, SeqCst, SeqCst).is_ok())
    }
}

impl Detector for Site<'_> {
    /// The kernel drops a client's lock only after its mapping is gone, which is the fence.
    fn fence_if_dead(&self, client: u64) -> io::Result<bool> {
        Ok(!locks::IDS.contains(&client) || !locks::is_held(&self.file.file, client)?)
    }
}

impl SharedFile {
    pub(super) fn new(file: MappedFile) -> io::Result<Self> {
        // An id is 61 random bits: it owes nothing to a process id, or to the last boot.
        let random = RandomState::new().hash_one((SystemTime::now(), std::process::id()));
        let id = locks::IDS.start + random % locks::IDS.start;
        if !file.guarantees().contains(Guarantees::READ_ONLY) {
            locks::claim(&file.file, id, Access::Exclusive)?;
        }
        Ok(Self { file, id, turn: None })
    }

    /// The method in use: never [`Method::Auto`].
    pub fn method(&self) -> Method {
        self.file.method()
    }

    fn take_turn(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> mtx_core::Result<(), io::Error> {
        let site = Site::new(&self.file)?;
        let lock: Lock<'_, _> = Lock::new(&site, self.id);
        let (access, mut courtesy) = match (self.guarantees().contains(Guarantees::READ_ONLY), mode)
        {
            (true, Mode::Write) => return Err(Error::ReadOnly),
            (true, Mode::Read) => {
                self.turn = Some(Turn::Guest);
                (Access::Shared, COURTESY)
            }
            (false, _) => {
                self.turn = Some(Turn::Named(lock.acquire(mode, &mut *wait)?));
                (if mode == Mode::Write { Access::Exclusive } else { Access::None }, 0)
            }
        };
        while courtesy > 0 && lock.is_wanted()?
            || !locks::try_set(&self.file.file, locks::DATA, access)?
        {
            courtesy = courtesy.saturating_sub(1);
            if !wait() {
                return Err(Error::TimedOut);
            }
        }
        Ok(self.file.follow()?)
    }

    fn holds_write_lock(&self) -> io::Result<()> {
        match &self.turn {
            Some(Turn::Named(held)) if held.mode() == Mode::Write => Ok(()),
            _ => Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                "a write without the write lock",
            )),
        }
    }
}

impl Share for SharedFile {
    fn lock(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> mtx_core::Result<(), io::Error> {
        if self.turn.is_some() {
            return Err(Error::Invalid("this handle already holds the lock"));
        }
        // The words must never be written into a file that is not a pool.
        self.file.follow()?;
        Header::read(&self.file)?;
        self.take_turn(mode, wait).inspect_err(|_| {
            let _ = self.unlock();
        })
    }

    fn unlock(&mut self) -> mtx_core::Result<(), io::Error> {
        let Some(turn) = self.turn.take() else { return Ok(()) };
        locks::try_set(&self.file.file, locks::DATA, Access::None)?;
        match turn {
            Turn::Named(held) => Lock::<_>::new(&Site::new(&self.file)?, self.id).release(held),
            Turn::Guest => Ok(()),
        }
    }
}

impl Persist for SharedFile {
    type Error = io::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.file.size()
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.file.guarantees()
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read(offset, buffer)
    }
    #[inline]
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.holds_write_lock()?;
        self.file.write(offset, data)
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.holds_write_lock()?;
        self.file.cas(offset, expected, new)
    }
    #[inline]
    fn persist(&mut self) -> io::Result<()> {
        self.holds_write_lock()?;
        self.file.persist()
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.file.prefetch(offset);
    }
}

impl Grow for SharedFile {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        self.holds_write_lock()?;
        self.file.grow(size)
    }
}
