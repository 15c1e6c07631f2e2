//! A handle's part in the table of pins.

use std::fs::File;
use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{SystemTime, UNIX_EPOCH};

use mtx_core::lock::pins::{self, Row};

use super::locks::{self, Access};
use super::site::Site;
use crate::span::Span;

/// All snapshots of one open file have one id. The kernel does not show a handle its own locks, so it
/// would take any other id of its own for dead.
#[derive(Debug)]
pub struct Pinner {
    pub id: u64,
    is_locked: AtomicBool,
}

impl Pinner {
    pub fn new() -> Self {
        Self { id: locks::new_id(locks::PIN_IDS), is_locked: AtomicBool::new(false) }
    }

    /// The table, once others can see that this id lives.
    fn site<'a>(&self, file: &'a File, span: &'a Span, table: u64) -> io::Result<Site<'a>> {
        if !self.is_locked.load(SeqCst) {
            // On Windows this fails if another thread has just done it, which is as good.
            locks::try_set(file, self.id, Access::Exclusive)?;
            self.is_locked.store(true, SeqCst);
        }
        Site::of_pins(file, span, table)
    }

    /// Takes a row for a snapshot of the process `process`.
    pub fn claim(
        &self,
        file: &File,
        span: &Span,
        table: u64,
        birth: u64,
        process: u64,
    ) -> io::Result<Option<usize>> {
        let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        pins::claim(&self.site(file, span, table)?, Row { holder: self.id, birth, since, process })
    }

    pub fn release_dead(&self, file: &File, span: &Span, table: u64) -> io::Result<bool> {
        pins::release_dead(&self.site(file, span, table)?, self.id)
    }
}
