//! Noticing a copy-up. When a file in an overlay's lower layer is opened for writing, the kernel
//! copies it to the upper layer. Earlier descriptors follow it there, but their mappings do not.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use mtx_core::format::LOCK_AREA;

use crate::span::Span;

/// What a read-only file on an overlay was when it was mapped.
#[derive(Debug)]
pub struct Original {
    born: Option<SystemTime>,
}

impl Original {
    /// `None` for a file that is not on an overlay.
    pub fn of(file: &File) -> io::Result<Option<Self>> {
        let born = file.metadata()?.created().ok();
        Ok(is_on_overlay(file)?.then_some(Self { born }))
    }

    /// A copy has a later time of birth. As that is coarse, and not kept everywhere, this also
    /// compares the bytes that every update changes, if `still` has them with no writer at work.
    pub fn check(&self, file: &File, still: Option<&Span>) -> io::Result<()> {
        let mut same = file.metadata()?.created().ok() == self.born;
        let (mut mapped, mut now) = ([0; 512], [0; 512]);
        if let Some(span) = still.filter(|span| span.at(LOCK_AREA.end, now.len()).is_ok()) {
            file.read_exact_at(&mut now, LOCK_AREA.end)?;
            same &= span.read(LOCK_AREA.end, &mut mapped).is_ok() && mapped == now;
        }
        let message = "overlayfs copied the pool's file up, and this handle still reads the old one: reopen it";
        if same {
            Ok(())
        } else {
            Err(io::Error::new(io::ErrorKind::StaleNetworkFileHandle, message))
        }
    }
}

#[cfg(target_os = "linux")]
fn is_on_overlay(file: &File) -> io::Result<bool> {
    Ok(rustix::fs::fstatfs(file)?.f_type as u32 == libc::OVERLAYFS_SUPER_MAGIC as u32)
}

#[cfg(not(target_os = "linux"))]
fn is_on_overlay(_: &File) -> io::Result<bool> {
    Ok(false)
}
