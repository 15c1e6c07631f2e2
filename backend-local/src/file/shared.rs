//! A file that several processes map at once.

use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use mtx_core::format::{Header, LOCK_AREA};
use mtx_core::lock::{Held, Lock, Mode};
use mtx_core::{Error, Grow, Guarantees, Persist, Share, Snapshots};

use super::locks::{self, Access};
use super::site::Site;
use super::{FileReader, MappedFile};
use crate::{Method, Streak};

/// One process's handle on a pool's file, for a [`SharedPool`](mtx_core::SharedPool).
///
/// The fair lock's words are in the file. A client counts as alive for exactly as long as the
/// kernel holds its lock, so one that is slow or stopped is never expelled.
#[derive(Debug)]
pub struct SharedFile {
    file: MappedFile,
    id: u64,
    turn: Option<Turn>,
    /// Several times as long as a sleeper may take to notice its turn.
    streak: Streak<3>,
    /// The streak's times count from here.
    opened: Instant,
}

#[derive(Debug)]
enum Turn {
    Named(Held),
    /// A read-only client cannot write its name, so the kernel's lock stands in for it.
    Guest,
}

#[cold]
fn unlocked(access: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, access)
}

impl SharedFile {
    pub(super) fn new(mut file: MappedFile) -> io::Result<Self> {
        let id = locks::new_id(locks::IDS);
        if !file.guarantees().contains(Guarantees::READ_ONLY) {
            locks::claim(&file.file, id, Access::Exclusive)?;
        }
        file.ownership = Access::Shared;
        Ok(Self { file, id, turn: None, streak: Streak::default(), opened: Instant::now() })
    }

    /// Makes a forked copy a client of its own. Under one id, two would not exclude each other.
    #[cold]
    fn disentangle(&mut self) -> io::Result<()> {
        let (id, named) =
            (locks::new_id(locks::IDS), !self.guarantees().contains(Guarantees::READ_ONLY));
        let join = |file: &File, id| {
            locks::claim(file, locks::OWNER, Access::Shared)?;
            if named { locks::claim(file, id, Access::Exclusive) } else { Ok(()) }
        };
        if self.file.disentangle(|file| join(file, id))? {
            self.id = id;
            return Ok(());
        }
        // The parent may have dropped its copy, and this client would then count as dead.
        join(&self.file.file, self.id)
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
        let (turn, access) = match (self.guarantees().contains(Guarantees::READ_ONLY), mode) {
            (true, Mode::Write) => return Err(Error::ReadOnly),
            (true, Mode::Read) => (Turn::Guest, Some(Access::Shared)),
            (false, _) => {
                let site = Site::of_lock(&self.file.file, &self.file.span)?;
                let held = Lock::<_>::new(&site, self.id).acquire_or_overtake(
                    mode,
                    &mut || self.streak.lasts(self.opened.elapsed()),
                    &mut |_| wait(),
                )?;
                self.streak.note(held.overtook(), self.opened.elapsed());
                (Turn::Named(held), (mode == Mode::Write).then_some(Access::Exclusive))
            }
        };
        self.turn = Some(turn);
        if let Some(access) = access {
            for byte in [locks::TURNSTILE, locks::DATA] {
                while !locks::try_set(&self.file.file, byte, access)? {
                    if !wait() {
                        return Err(Error::TimedOut);
                    }
                }
            }
            locks::try_set(&self.file.file, locks::TURNSTILE, Access::None)?;
        }
        // After the wait, during which the file may have gone.
        self.file.check_reachable()?;
        Ok(self.file.follow()?)
    }

    fn holds_write_lock(&self) -> io::Result<()> {
        match &self.turn {
            Some(Turn::Named(held)) if held.mode() == Mode::Write => Ok(()),
            _ => Err(unlocked("a write without the write lock")),
        }
    }
}

impl Share for SharedFile {
    fn lock(
        &mut self,
        mode: Mode,
        wait: &mut dyn FnMut() -> bool,
    ) -> mtx_core::Result<(), io::Error> {
        if self.is_inherited() {
            self.turn = None;
        }
        if self.turn.is_some() {
            return Err(Error::Invalid("this handle already holds the lock"));
        }
        if self.file.is_entangled() {
            self.disentangle()?;
        }
        // The words must never be written into a file that is not a pool.
        self.file.follow()?;
        Header::read(&self.file)?;
        self.file.make_ready()?;
        // Whatever ends the wait early, a panic too, gives back what was taken so far.
        let taken = catch_unwind(AssertUnwindSafe(|| self.take_turn(mode, wait)));
        if !matches!(taken, Ok(Ok(()))) {
            let _ = self.unlock();
        }
        taken.unwrap_or_else(|panic| resume_unwind(panic))
    }

    fn unlock(&mut self) -> mtx_core::Result<(), io::Error> {
        let Some(turn) = self.turn.take() else { return Ok(()) };
        if self.is_inherited() {
            // The turn is another process's, which must not seem to live on in this one.
            return Ok(self.disentangle()?);
        }
        for byte in [locks::DATA, locks::TURNSTILE] {
            locks::try_set(&self.file.file, byte, Access::None)?;
        }
        match turn {
            Turn::Named(held) => {
                Lock::<_>::new(&Site::of_lock(&self.file.file, &self.file.span)?, self.id)
                    .release(held)
            }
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
        // Only the header, which never changes, can be read while another process writes.
        if self.turn.is_none() && offset.saturating_add(buffer.len() as u64) > LOCK_AREA.start {
            return Err(unlocked("a read without the lock"));
        }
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
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.turn.as_ref().and_then(|_| self.file.lend(offset, len))
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        self.holds_write_lock()?;
        self.file.enlarge()
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        self.holds_write_lock()?;
        self.file.keep_growth()
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        self.file.release_dead_pins(table)
    }
    fn secure_log(&self) -> io::Result<bool> {
        self.file.secure_log()
    }
    fn check_reachable(&self) -> io::Result<()> {
        self.file.check_current(self.turn.is_some())
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        self.file.is_inherited()
    }
}

impl Grow for SharedFile {
    fn grow(&mut self, size: u64) -> io::Result<()> {
        self.holds_write_lock()?;
        self.file.grow(size)
    }
}

impl Snapshots for SharedFile {
    type Reader = FileReader;

    fn pin(&self, table: u64, birth: u64) -> io::Result<Option<FileReader>> {
        if self.turn.is_none() || self.is_inherited() {
            return Err(unlocked("a snapshot without the lock"));
        }
        self.file.pin(table, birth)
    }
}
