//! Standard output that need not wait: what its reader is not ready for goes to a temporary file.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use crate::os;

/// A pipe that is ready takes this much at once.
const PIECE: usize = 4096;

pub struct Spool {
    sink: Box<dyn Write>,
    /// Whether the sink has no reader to wait for.
    is_file: bool,
    /// The part of a file that is still to be sent.
    backlog: Option<(File, Range<u64>)>,
}

impl Spool {
    pub fn new() -> io::Result<Self> {
        let file = os::as_file(io::stdout())?;
        let is_file = file.metadata().is_ok_and(|found| found.is_file());
        // The console of Windows takes no UTF-8.
        let sink: Box<dyn Write> =
            if file.is_terminal() { Box::new(io::stdout()) } else { Box::new(file) };
        Ok(Self { sink, is_file, backlog: None })
    }

    /// Whether a piece can be written, or will fail, at once.
    pub fn is_ready(&self) -> bool {
        self.is_file || os::output_is_ready()
    }

    /// Sends the backlog, all of it if it may `wait`, and says whether none is left.
    fn catch_up(&mut self, wait: bool) -> io::Result<bool> {
        let mut buffer = [0; 16 * PIECE];
        while wait || self.backlog.is_none() || self.is_ready() {
            let Some((file, left)) = self.backlog.as_mut().filter(|(_, left)| !left.is_empty())
            else {
                self.backlog = None;
                return Ok(true);
            };
            let most = if wait { buffer.len() } else { PIECE };
            let piece = &mut buffer[..(left.end - left.start).min(most as u64) as usize];
            file.seek(SeekFrom::Start(left.start)).and_then(|_| file.read_exact(piece))?;
            self.sink.write_all(piece)?;
            left.start += piece.len() as u64;
        }
        Ok(false)
    }

    /// Sends `data` behind all that came before, and waits for that.
    pub fn send(&mut self, data: &[u8]) -> io::Result<()> {
        self.catch_up(true).and_then(|_| self.sink.write_all(data))
    }

    /// The same without waiting, unless there is no room for a temporary file.
    pub fn queue(&mut self, mut data: &[u8]) -> io::Result<()> {
        let caught_up = self.catch_up(false)?;
        while caught_up && !data.is_empty() && self.is_ready() {
            let (piece, rest) =
                data.split_at(if self.is_file { data.len() } else { data.len().min(PIECE) });
            self.sink.write_all(piece)?;
            data = rest;
        }
        if data.is_empty() || self.store(data).is_ok() { Ok(()) } else { self.send(data) }
    }

    fn store(&mut self, data: &[u8]) -> io::Result<()> {
        let (file, left) = match &mut self.backlog {
            Some(backlog) => backlog,
            none => none.insert((tempfile::tempfile()?, 0..0)),
        };
        file.seek(SeekFrom::Start(left.end))?;
        file.write_all(data).map(|()| left.end += data.len() as u64)
    }
}
