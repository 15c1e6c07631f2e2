//! The name of a file that is not finished.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::os::{self, descriptor};

/// A name that is removed when this is dropped.
pub struct Temporary(pub PathBuf);

impl Temporary {
    /// One in `folder` that nobody can guess.
    pub fn random(folder: &Path) -> Self {
        Self(folder.join(format!(".mtx-{:016x}", random())))
    }

    pub fn create(&self, mode: u32) -> io::Result<File> {
        descriptor::open(|| os::options(true, mode).create_new(true).open(&self.0))
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// A forked child has its parent's keys for hashing, so the process and the time go in too.
pub fn random() -> u64 {
    RandomState::new().hash_one((SystemTime::now(), std::process::id()))
}
