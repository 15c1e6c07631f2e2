//! A mapped file as a [`Persist`] backend.

use std::fs::File;
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{Ordering, compiler_fence};
use std::sync::{Arc, OnceLock};

use mtx_core::format::LOG;
use mtx_core::{Grow, Guarantees, Persist};

use super::folios::Splitter;
use super::locks::Access;
use super::mapping::Mapping;
use super::os::fork::{Lineage, Pass};
use super::os::name::Name;
use super::os::overlay::Original;
use super::os::{self, blocks, durability};
use super::pinner::Pinner;
use super::{FileOptions, foreign, mapping};
use crate::flush::LINE;
use crate::span::{AccessError, Span};
use crate::{CacheFlush, Flush, Line, Method};

/// A file or DAX device, mapped into memory. Get one from [`FileOptions`].
///
/// Nothing else may shorten the file while it is open: like any mapping, that ends in SIGBUS.
#[derive(Debug)]
pub struct MappedFile {
    pub(super) span: Span,
    pub(super) file: File,
    /// `None` for an empty file.
    pub(super) map: Option<Arc<Mapping>>,
    pub(super) options: FileOptions,
    pub(super) sync: Sync,
    /// For a file whose pages `persist` sends to a disk, from the first write on.
    pub(super) splitter: Option<Splitter>,
    guarantees: Guarantees,
    /// Whether a cache flush reaches the medium.
    dax: bool,
    /// Whether a sync has failed. The kernel reports that once and may then drop the pages, so a
    /// later sync would succeed without them.
    pub(super) failed: bool,
    /// Whether the file held no pool and has not been written to, so that its blocks are not
    /// reserved, nor its pages prefaulted.
    foreign: bool,
    /// Whether zeros stand in for that file's holes.
    covered: bool,
    /// While it is valid, a write needs no other check.
    pub(super) pass: Pass,
    pub(super) lineage: Lineage,
    original: Option<Original>,
    /// Empty until a new file has its name, by when this handle is in the hands of its user.
    pub(super) name: Arc<OnceLock<Name>>,
    /// How a writable handle holds [`locks::OWNER`].
    pub(super) ownership: Access,
    pub(super) pinner: Pinner,
}

/// What becomes of dirty lines.
#[derive(Debug)]
pub(super) enum Sync {
    Cache(CacheFlush),
    /// They widen this range of addresses, which `persist` hands to the kernel.
    Kernel {
        start: usize,
        end: usize,
    },
    None,
}

const CLEAN: Sync = Sync::Kernel { start: usize::MAX, end: 0 };

impl Flush for Sync {
    fn guarantees(&self) -> Guarantees {
        Guarantees::SURVIVES_KILL | Guarantees::ATOMIC_WORDS
    }

    #[inline(always)]
    fn write_back(&mut self, line: Line<'_>) {
        match self {
            Self::Cache(flush) => flush.write_back(line),
            Self::Kernel { start, end } => {
                let at = line.address().addr();
                (*start, *end) = (at.min(*start), (at + LINE).max(*end));
            }
            Self::None => {}
        }
    }

    #[inline(always)]
    fn fence(&mut self) {
        match self {
            Self::Cache(flush) => flush.fence(),
            // A kill falls between two instructions, so program order is all that it needs.
            _ => compiler_fence(Ordering::SeqCst),
        }
    }
}

#[cold]
pub(super) fn refused(error: AccessError) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, error)
}

#[cold]
pub(super) fn truncated() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the pool was truncated while open")
}

#[cold]
fn unsound() -> io::Error {
    io::Error::other("an earlier sync of the pool's file failed, so writes may be lost: reopen it")
}

impl MappedFile {
    /// Maps the file, or only its first `limit` bytes.
    pub(super) fn new(file: File, options: FileOptions, limit: Option<u64>) -> io::Result<Self> {
        let (span, sync, guarantees) = (Span::empty(), Sync::None, Guarantees::empty());
        let mut mapped = Self {
            span,
            file,
            map: None,
            options,
            sync,
            splitter: None,
            guarantees,
            dax: false,
            failed: false,
            original: None,
            name: Arc::default(),
            foreign: false,
            covered: false,
            pass: Pass::NONE,
            lineage: Lineage::new(true)?,
            ownership: Access::Exclusive,
            pinner: Pinner::new(),
        };
        let (len, device) = (os::length(&mapped.file)?, !mapped.file.metadata()?.is_file());
        if limit.is_some_and(|limit| limit > len) {
            let message = format!("the device has only {len} bytes");
            return Err(io::Error::new(io::ErrorKind::StorageFull, message));
        }
        if options.read_only {
            mapped.original = Original::of(&mapped.file)?;
        }
        mapped.foreign = !device && limit.is_none() && !foreign::is_pool(&mapped.file, len);
        if !options.read_only && !device && !mapped.foreign {
            // A copy of a pool may have been made sparse.
            mapped.reserve(len)?;
        }
        let mut dax = device;
        if len > 0 {
            let (map, synchronous) =
                Mapping::new(&mapped.file, len, options.read_only, options.prefault)?;
            let covered =
                mapped.foreign && !synchronous && foreign::cover_holes(&map, &mapped.file)?;
            mapped.switch_to(map, limit.unwrap_or(len))?;
            mapped.covered = covered;
            dax |= synchronous;
        }

        let unsupported = |why: String| Err(io::Error::new(io::ErrorKind::Unsupported, why));
        let flush =
            CacheFlush::new(options.method).filter(|_| dax || options.method != Method::Auto);
        let sync = match (options.method, flush) {
            (_, Some(flush)) => Sync::Cache(flush),
            (Method::None, _) => Sync::None,
            (Method::Auto | Method::Msync, _) if device => {
                return unsupported("a DAX device needs a cache flush, not msync".into());
            }
            (Method::Auto | Method::Msync, _) => CLEAN,
            (method, _) => return unsupported(format!("this CPU has no {}", method.name())),
        };
        (mapped.guarantees, mapped.sync, mapped.dax) = (sync.guarantees(), sync, dax);
        let durable =
            mapped.reaches_medium() && durability::outlives_power(&mapped.file, options.read_only);
        mapped.guarantees.set(Guarantees::SURVIVES_POWER_LOSS, durable);
        mapped.guarantees.set(Guarantees::READ_ONLY, options.read_only);
        Ok(mapped)
    }

    /// Whether `persist` takes writes to the medium, whatever that does in a power cut.
    pub(super) fn reaches_medium(&self) -> bool {
        match self.sync {
            Sync::Cache(flush) => {
                self.dax && flush.guarantees().contains(Guarantees::SURVIVES_POWER_LOSS)
            }
            Sync::Kernel { .. } => true,
            Sync::None => false,
        }
    }

    fn reserve(&mut self, len: u64) -> io::Result<()> {
        match blocks::reserve(&self.file, len)? {
            true => self.sync_file(),
            false => Ok(()),
        }
    }

    pub(super) fn sync_file(&mut self) -> io::Result<()> {
        os::sync::all(&self.file).inspect_err(|_| self.fail())
    }

    #[cold]
    fn fail(&mut self) {
        (self.failed, self.pass) = (true, Pass::NONE);
    }

    #[inline(always)]
    pub(super) fn check_sound(&self) -> io::Result<()> {
        if self.failed { Err(unsound()) } else { Ok(()) }
    }

    /// Maps `len` bytes beside the present mapping, and as durably.
    pub(super) fn map_again(&self, file: &File, len: u64) -> io::Result<Mapping> {
        let (map, synchronous) =
            Mapping::new(file, len, self.options.read_only, self.options.prefault)?;
        let needed = self.dax && matches!(self.sync, Sync::Cache(_));
        if needed && !synchronous && self.file.metadata()?.is_file() {
            return Err(io::Error::other("the enlarged file could not be mapped with MAP_SYNC"));
        }
        Ok(map)
    }

    /// Goes on with the first `usable` bytes of `map`.
    pub(super) fn switch_to(&mut self, map: Mapping, usable: u64) -> io::Result<()> {
        let base = NonNull::new(map.start()).ok_or(io::ErrorKind::OutOfMemory)?;
        if let (Sync::Kernel { start, end }, Some(old)) = (&mut self.sync, &self.map)
            && start < end
        {
            let moved = |address: usize| address - old.start().addr() + base.addr().get();
            (*start, *end) = (moved(*start), moved(*end));
        }
        // SAFETY: a mapping starts at a page and covers whole pages. It never shrinks, so dirty
        // lines stay inside, and `self.map` keeps it. `write` and `cas` refuse a read-only one.
        // Other processes write to it only while the lock keeps this one from reading.
        unsafe { self.span.point_at(base, usable as usize) };
        if self.options.prefault && !self.foreign {
            mapping::prefault(&map, self.options.read_only);
        }
        (self.map, self.covered) = (Some(Arc::new(map)), false);
        Ok(())
    }

    /// Where the file is mapped.
    #[cfg(unix)]
    pub(super) fn addresses(&self) -> std::ops::Range<usize> {
        self.map.as_ref().map_or(0..0, |map| map.start().addr()..map.start().addr() + map.len())
    }

    /// Maps the file anew, after something else has taken its addresses.
    #[cfg(unix)]
    pub(super) fn renew_mapping(&mut self) -> io::Result<()> {
        let map = self.map_again(&self.file, self.addresses().len() as u64);
        map.and_then(|map| self.switch_to(map, self.size())).inspect_err(|_| self.fail())
    }

    /// Fails unless this is the file that others find. With `locked`, no one else is writing.
    pub(super) fn check_current(&self, locked: bool) -> io::Result<()> {
        self.check_sound()?;
        if let Some(name) = self.name.get() {
            name.check(&self.file)?;
        }
        let still = locked.then_some(&self.span);
        self.original.as_ref().map_or(Ok(()), |original| original.check(&self.file, still))
    }

    /// Follows a file that another process has enlarged.
    pub(super) fn follow(&mut self) -> io::Result<()> {
        let len = os::length(&self.file)?;
        if len < self.size() {
            return Err(truncated());
        }
        if len > self.size() {
            self.switch_to(self.map_again(&self.file, len)?, len)?;
        }
        Ok(())
    }

    /// Takes a row of the table of pins, for a snapshot of the process `process`.
    pub(super) fn claim_row(
        &self,
        table: u64,
        birth: u64,
        process: u64,
    ) -> io::Result<Option<usize>> {
        if self.options.read_only {
            let message = "a snapshot needs write access to the pool's file: read under the lock";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
        }
        self.uncover()?;
        self.pinner.claim(&self.file, &self.span, table, birth, process)
    }

    /// The method in use: never [`Method::Auto`].
    pub fn method(&self) -> Method {
        match self.sync {
            Sync::Cache(flush) => flush.method(),
            Sync::Kernel { .. } => Method::Msync,
            Sync::None => Method::None,
        }
    }

    /// The address of the mapping, for registering it with a network card. It is valid until the
    /// file grows or is dropped. `persist` covers only what went through `write` and `cas`.
    pub fn as_ptr(&self) -> *mut u8 {
        if self.foreign {
            // Stores through the address pass no check. If this fails, they fault as in any hole.
            if !self.options.read_only {
                let _ = blocks::reserve(&self.file, self.size());
            }
            let _ = self.uncover();
        }
        self.map.as_ref().map_or(std::ptr::null_mut(), |map| map.start())
    }

    /// Does what opening put off because the file held no pool.
    pub(super) fn make_ready(&mut self) -> io::Result<()> {
        if self.foreign {
            if !self.options.read_only {
                self.reserve(self.size())?;
            }
            self.uncover()?;
            (self.foreign, self.covered) = (false, false);
            if let Some(map) = self.map.as_ref().filter(|_| self.options.prefault) {
                mapping::prefault(map, self.options.read_only);
            }
        }
        Ok(())
    }

    fn uncover(&self) -> io::Result<()> {
        let map = self.map.as_ref().filter(|_| self.covered);
        map.map_or(Ok(()), |map| foreign::uncover(map, &self.file, self.options.read_only))
    }

    #[inline(never)]
    fn msync(&mut self, start: usize, end: usize) -> io::Result<()> {
        if let Some(map) = self.map.as_ref().filter(|_| start < end) {
            let offset = start - map.start().addr();
            let mut synced = map.sync(offset, (end - start).min(map.len() - offset));
            // There `msync` stops at the drive's cache.
            if cfg!(target_vendor = "apple") {
                synced = synced.and_then(|()| os::sync::data(&self.file));
            }
            synced.inspect_err(|_| self.fail())?;
        }
        self.sync = CLEAN;
        if let Some(splitter) = &mut self.splitter {
            splitter.end_epoch();
        }
        Ok(())
    }
}

impl Persist for MappedFile {
    type Error = io::Error;

    #[inline(always)]
    fn size(&self) -> u64 {
        self.span.len() as u64
    }
    #[inline(always)]
    fn guarantees(&self) -> Guarantees {
        self.guarantees
    }
    #[inline(always)]
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.span.read(offset, buffer).map_err(refused)
    }
    #[inline(always)]
    fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.store(
            offset,
            data.len(),
            #[inline(always)]
            move |span, sync| span.write(offset, data, sync),
        )
    }
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> io::Result<u64> {
        self.store(offset, 8, |span, sync| span.cas(offset, expected, new, sync))
    }
    #[inline(always)]
    fn persist(&mut self) -> io::Result<()> {
        self.check_sound()?;
        // On a copy, the choice of method moves out of the loop.
        match self.sync {
            Sync::Cache(mut flush) => self.span.drain(&mut flush),
            Sync::None => self.span.drain(&mut Sync::None),
            Sync::Kernel { .. } => self.span.drain(&mut self.sync),
        }
        match self.sync {
            Sync::Kernel { start, end } => self.msync(start, end),
            _ => Ok(()),
        }
    }
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        self.span.prefetch(offset);
    }
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.span.lend(offset, len)
    }
    fn enlarge(&mut self) -> io::Result<bool> {
        self.grow_by_a_step()
    }
    fn keep_growth(&mut self) -> io::Result<bool> {
        let size = self.size();
        if size <= self.options.size_limit { self.grow(size).map(|()| true) } else { Ok(false) }
    }
    fn release_dead_pins(&mut self, table: u64) -> io::Result<bool> {
        if self.options.read_only {
            return Ok(false);
        }
        self.make_ready()?;
        self.pinner.release_dead(&self.file, &self.span, table)
    }
    fn secure_log(&self) -> io::Result<bool> {
        // A write-back needs no write access, and reaches the line in whichever cache it is.
        if let Some(mut flush) = CacheFlush::new(Method::Auto).filter(|_| self.dax) {
            self.span.write_back_start(LOG.end as usize, &mut flush);
            return Ok(true);
        }
        os::sync_for_reader(&self.file)
    }
    fn check_reachable(&self) -> io::Result<()> {
        self.check_current(true)
    }
    #[inline]
    fn is_inherited(&self) -> bool {
        self.lineage.is_anothers()
    }
}
