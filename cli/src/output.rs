//! Data to standard output, and messages and progress to standard error.

use std::fmt::{Display, Write as _};
use std::io::{self, ErrorKind, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::{Failure, Outcome};
use crate::spool::Spool;

/// Only [`flush`](Self::flush) waits for the reader, so never call that with the pool locked.
pub struct Output {
    spool: Spool,
    buffer: Vec<u8>,
    pub is_terminal: bool,
}

fn failed(error: io::Error) -> Failure {
    match error.kind() {
        ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Other(format!("cannot write to standard output: {error}"), 4),
    }
}

impl Output {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            spool: Spool::new()?,
            buffer: Vec::new(),
            is_terminal: io::stdout().is_terminal(),
        })
    }

    fn pass_on(&mut self) -> Outcome {
        if self.buffer.len() < 1 << 16 {
            return Ok(());
        }
        let queued = self.spool.queue(&self.buffer);
        self.buffer.clear();
        queued.map_err(failed)
    }

    pub fn line(&mut self, text: impl Display) -> Outcome {
        writeln!(self.buffer, "{text}").map_err(failed)?;
        self.pass_on()
    }

    /// A line of a pool's data, with tabs between. A terminal is kept safe from what is in it.
    pub fn fields(&mut self, fields: &[&[u8]]) -> Outcome {
        for (index, &field) in fields.iter().enumerate() {
            match self.is_terminal {
                true => self.buffer.extend(escape(field).as_bytes()),
                false => self.buffer.extend(field),
            }
            self.buffer.push(if index + 1 < fields.len() { b'\t' } else { b'\n' });
        }
        self.pass_on()
    }

    /// Whether a short line can be flushed without waiting.
    pub fn is_ready(&self) -> bool {
        self.spool.is_ready()
    }

    pub fn flush(&mut self) -> Outcome {
        let sent = self.spool.send(&self.buffer);
        self.buffer.clear();
        sent.map_err(failed)
    }
}

/// Whether a letter that is not ASCII can drive a terminal, or reorder its text.
pub fn is_treacherous(letter: char) -> bool {
    matches!(letter, '\u{80}'..='\u{9f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Spells out control characters, those that reorder text, backslashes, and what is not UTF-8.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for letter in chunk.valid().chars() {
            match letter {
                '\\' | '\0'..='\x1f' | '\x7f' => {
                    text.extend((letter as u8).escape_ascii().map(char::from))
                }
                _ if is_treacherous(letter) => text.extend(letter.escape_unicode()),
                _ => text.push(letter),
            }
        }
        let _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

/// The start of some input, for a message.
pub fn excerpt(bytes: &[u8]) -> String {
    format!(
        "`{}{}`",
        escape(&bytes[..bytes.len().min(60)]),
        if bytes.len() > 60 { "..." } else { "" }
    )
}

/// A message that cannot be written is dropped: there is nowhere left to say so.
pub fn notice(message: impl Display) {
    let _ = writeln!(io::stderr(), "mtx: {message}");
}

/// A bar that shows only on a terminal and only for long work, and leaves nothing behind.
pub fn progress(total: u64, doing: &'static str) -> ProgressBar {
    let bar = if total < 1000 { ProgressBar::hidden() } else { ProgressBar::new(total) };
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} {eta}");
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear)
}

/// Moves a bar to so many entries, now and then.
pub fn advancing(bar: &ProgressBar) -> impl FnMut(u64) {
    let mut shown = 0;
    move |done| {
        if done >= shown + 4096 {
            shown = done;
            bar.set_position(done);
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn nothing_that_drives_a_terminal_gets_through() {
        let escaped = super::escape(b"\x1b[2J\t\\ \xc2\x9b \xff \"\xc3\xa9\"");
        assert_eq!(escaped, r#"\x1b[2J\t\\ \u{9b} \xff "é""#);
    }
}
