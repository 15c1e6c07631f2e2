//! Mapping a file.

use std::fs::File;
use std::io;

use memmap2::{MmapOptions, MmapRaw};

const HUGE_PAGE: usize = 2 << 20;

/// Linux's numbers for file systems.
const TMPFS: u32 = 0x0102_1994;
const RAMFS: u32 = 0x8584_58f6;
const HUGETLBFS: u32 = 0x9584_58f6;

/// A file's bytes in memory.
#[derive(Debug)]
pub struct Mapping {
    /// The addresses that it owns. The file begins `skip` bytes into them.
    raw: MmapRaw,
    skip: usize,
    len: usize,
    /// Whether it lies so that huge pages can back it.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    huge: bool,
    /// Whether the kernel writes its dirty pages to a disk.
    pub is_written_back: bool,
}

impl Mapping {
    /// Maps `len` bytes, and says whether the mapping is DAX: one that a cache flush makes durable.
    ///
    /// With `prefaults`, a file in RAM will get huge pages, which spare a lookup most misses of the
    /// TLB. On a disk they would make each sync write 2 MiB.
    pub fn new(
        file: &File,
        len: u64,
        read_only: bool,
        prefaults: bool,
    ) -> io::Result<(Self, bool)> {
        let len: usize = len.try_into().map_err(|_| io::ErrorKind::FileTooLarge)?;
        let huge = prefaults && len >= HUGE_PAGE && os::is_on(file, &[TMPFS]);
        let mut options = MmapOptions::new();
        options.len(len.saturating_add(if huge { HUGE_PAGE } else { 0 }));
        let raw =
            if read_only { options.map_raw_read_only(file)? } else { options.map_raw(file)? };
        let skip = if huge { raw.as_ptr().addr().wrapping_neg() % HUGE_PAGE } else { 0 };
        let mut map = Self { raw, skip, len, huge, is_written_back: false };
        let dax = os::map_anew(&map, file, read_only)?;
        map.is_written_back = !dax && !is_only_memory(file);
        Ok((map, dax))
    }

    pub fn start(&self) -> *mut u8 {
        self.raw.as_mut_ptr().wrapping_add(self.skip)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn sync(&self, offset: usize, len: usize) -> io::Result<()> {
        self.raw.flush_range(self.skip + offset, len)
    }
}

pub use os::{prefault, split_folio, splittable_page};

/// Whether `file` is a device, or has no home but memory.
pub fn is_only_memory(file: &File) -> bool {
    file.metadata().is_ok_and(|found| !found.is_file())
        || os::is_on(file, &[TMPFS, RAMFS, HUGETLBFS])
}

#[cfg(target_os = "linux")]
mod os {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    use super::Mapping;

    /// Maps the file again where `memmap2` cannot: at a huge page, or with `MAP_SYNC` if the file
    /// allows that. Says whether it does.
    pub fn map_anew(map: &Mapping, file: &File, read_only: bool) -> io::Result<bool> {
        let protection = libc::PROT_READ | if read_only { 0 } else { libc::PROT_WRITE };
        let (flags, fd) = (libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC, file.as_raw_fd());
        // SAFETY: the trial goes where the kernel likes, and is unmapped unused. It comes first
        // because a failed `MAP_FIXED` may leave a hole. The second call replaces only `map`'s own
        // pages, which nothing points into yet, with pages of the same file.
        unsafe {
            let trial = libc::mmap(std::ptr::null_mut(), map.len(), protection, flags, fd, 0);
            let dax = trial != libc::MAP_FAILED;
            if dax {
                libc::munmap(trial, map.len());
            } else if map.skip == 0 {
                return Ok(false);
            }
            let fixed = if dax { flags } else { libc::MAP_SHARED } | libc::MAP_FIXED;
            match libc::mmap(map.start().cast(), map.len(), protection, fixed, fd, 0) {
                libc::MAP_FAILED => Err(io::Error::last_os_error()),
                _ => Ok(dax),
            }
        }
    }

    pub fn is_on(file: &File, systems: &[u32]) -> bool {
        rustix::fs::fstatfs(file).is_ok_and(|system| systems.contains(&(system.f_type as u32)))
    }

    /// Kernels before 5.14 refuse, and pages then fault in as they are used. Those before 6.1 make
    /// no huge pages.
    ///
    /// Populating for writing counts as a write to every page, and a disk would get them all.
    pub fn prefault(map: &Mapping, read_only: bool) {
        const MADV_COLLAPSE: i32 = 25;
        let populate = match read_only || map.is_written_back {
            true => libc::MADV_POPULATE_READ,
            false => libc::MADV_POPULATE_WRITE,
        };
        let collapse = [MADV_COLLAPSE, populate].into_iter().filter(|_| map.huge);
        for advice in [populate].into_iter().chain(collapse) {
            // SAFETY: the range is the mapping's, and neither advice changes what it holds.
            unsafe { libc::madvise(map.start().cast(), map.len(), advice) };
        }
    }

    pub fn splittable_page() -> Option<usize> {
        Some(rustix::param::page_size())
    }

    /// Asks that the page at `offset` be cached on its own. The kernel declines while another process
    /// has mapped the same folio.
    pub fn split_folio(map: &Mapping, offset: usize) {
        assert!(offset < map.len());
        // SAFETY: the page is the mapping's, and the advice does not change what it holds. It passes over
        // a page that is not mapped yet, so the read comes first.
        unsafe {
            let page = map.start().add(offset);
            page.read_volatile();
            libc::madvise(page.cast(), 1, libc::MADV_COLD);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    use super::{File, Mapping, io};

    pub fn map_anew(_: &Mapping, _: &File, _: bool) -> io::Result<bool> {
        Ok(false)
    }

    pub fn is_on(_: &File, _: &[u32]) -> bool {
        false
    }

    pub fn prefault(_: &Mapping, _: bool) {}

    pub fn splittable_page() -> Option<usize> {
        None
    }

    pub fn split_folio(_: &Mapping, _: usize) {}
}
