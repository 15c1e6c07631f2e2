//! Only Linux has files with no name.

use std::fs::File;
use std::io;
use std::path::Path;

pub fn create(_: &Path, _: u32) -> Option<File> {
    None
}

pub fn link(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
