//! Looking at a file that may not be a pool, without allocating anything in it.

use std::fs::File;
use std::io;

use mtx_core::format::Header;
use mtx_core::{Guarantees, Persist};

/// Whether a regular file of `len` bytes starts with a pool's header.
pub fn is_pool(file: &File, len: u64) -> bool {
    Header::read(&Unmapped { file, len }).is_ok()
}

struct Unmapped<'a> {
    file: &'a File,
    len: u64,
}

impl Persist for Unmapped<'_> {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.len
    }
    fn guarantees(&self) -> Guarantees {
        Guarantees::READ_ONLY
    }
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        super::os::read_at(self.file, offset, buffer)
    }
    fn write(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn cas(&mut self, _: u64, _: u64, _: u64) -> io::Result<u64> {
        Err(io::ErrorKind::PermissionDenied.into())
    }
    fn persist(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub use os::{cover_holes, uncover};

#[cfg(target_os = "linux")]
mod os {
    use std::os::fd::AsRawFd;

    use crate::file::mapping::Mapping;
    use rustix::fs::{SeekFrom, seek};

    use super::{File, io};

    /// Each takes two of the process's limited number of mappings. The header lies in the first.
    const MOST_HOLES: usize = 256;

    /// Puts read-only zeros in place of the holes in `map`, and says whether there were any. On
    /// tmpfs, reading a hole through the file's own pages would fill it.
    pub fn cover_holes(map: &Mapping, file: &File) -> io::Result<bool> {
        let (page, len) = (rustix::param::page_size(), map.len() as u64);
        let (mut at, mut covered) = (0, false);
        for _ in 0..MOST_HOLES {
            let Ok(hole) = seek(file, SeekFrom::Hole(at)) else { break };
            at = match seek(file, SeekFrom::Data(hole)) {
                Ok(data) => data.min(len),
                Err(rustix::io::Errno::NXIO) => len,
                Err(_) => break,
            };
            let start = (hole.min(len) as usize).next_multiple_of(page);
            let end = if at == len { map.len() } else { at as usize / page * page };
            if start < end {
                let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
                replace(map, start..end, libc::PROT_READ, flags, -1)?;
                covered = true;
            }
            if at == len {
                break;
            }
        }
        Ok(covered)
    }

    /// Undoes [`cover_holes`], at the same address.
    pub fn uncover(map: &Mapping, file: &File, read_only: bool) -> io::Result<()> {
        let access = libc::PROT_READ | if read_only { 0 } else { libc::PROT_WRITE };
        replace(map, 0..map.len(), access, libc::MAP_SHARED, file.as_raw_fd())
    }

    fn replace(
        map: &Mapping,
        part: std::ops::Range<usize>,
        access: i32,
        flags: i32,
        fd: i32,
    ) -> io::Result<()> {
        let start = map.start().wrapping_add(part.start).cast();
        // SAFETY: both callers replace pages of `map` with pages that read the same, so
        // that no reference into them sees a change.
        match unsafe { libc::mmap(start, part.len(), access, flags | libc::MAP_FIXED, fd, 0) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    use crate::file::mapping::Mapping;

    use super::{File, io};

    pub fn cover_holes(_: &Mapping, _: &File) -> io::Result<bool> {
        Ok(false)
    }

    pub fn uncover(_: &Mapping, _: &File, _: bool) -> io::Result<()> {
        Ok(())
    }
}
