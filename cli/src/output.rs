//! Data to standard output, and messages and progress to standard error.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, StdoutLock, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::{Failure, Outcome};

pub struct Output {
    writer: BufWriter<StdoutLock<'static>>,
    pub is_terminal: bool,
}

fn failed(error: io::Error) -> Failure {
    match error.kind() {
        ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::Other(format!("cannot write to standard output: {error}"), 4),
    }
}

impl Output {
    pub fn new() -> Self {
        Self {
            writer: BufWriter::with_capacity(1 << 16, io::stdout().lock()),
            is_terminal: io::stdout().is_terminal(),
        }
    }

    pub fn line(&mut self, text: impl Display) -> Outcome {
        writeln!(self.writer, "{text}").map_err(failed)
    }

    /// A line of a pool's data, with tabs between. A terminal is kept safe from what is in it.
    pub fn fields(&mut self, fields: &[&[u8]]) -> Outcome {
        for (index, &field) in fields.iter().enumerate() {
            let field = if self.is_terminal {
                Cow::Owned(escape(field).into_bytes())
            } else {
                Cow::Borrowed(field)
            };
            self.writer.write_all(&field).map_err(failed)?;
            self.writer
                .write_all(if index + 1 < fields.len() { b"\t" } else { b"\n" })
                .map_err(failed)?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Outcome {
        self.writer.flush().map_err(failed)
    }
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
                '\u{80}'..='\u{9f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                    text.extend(letter.escape_unicode())
                }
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

#[cfg(test)]
mod tests {
    #[test]
    fn nothing_that_drives_a_terminal_gets_through() {
        let escaped = super::escape(b"\x1b[2J\t\\ \xc2\x9b \xff \"\xc3\xa9\"");
        assert_eq!(escaped, r#"\x1b[2J\t\\ \u{9b} \xff "é""#);
    }
}
