//! A file with no name, which leaves nothing behind when its creator is killed.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

use super::descriptor::{self, in_proc};

pub fn create(folder: &Path, mode: u32) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = descriptor::open(|| Ok(open(folder, flags, Mode::from(mode))?.into())).ok()?;
    Path::new(&in_proc(&file)).exists().then_some(file)
}

pub fn link(file: &File, path: &Path) -> io::Result<()> {
    linkat(CWD, in_proc(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?;
    // Its count of links has changed.
    super::sync::all(file)
}
