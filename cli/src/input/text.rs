//! From bytes to text: UTF-8, or UTF-16 behind a byte-order mark.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::AsFd;
use std::path::Path;

use super::refuse;
use crate::failure::{Failure, Outcome};

/// More than the longest key and value need, in hexadecimal or full of quotes.
const MAX_LINE: u64 = 40 << 20;

pub struct Source {
    reader: BufReader<File>,
    name: String,
}

/// The number of the line on which `text` ends.
fn last_line(text: &[u8]) -> u64 {
    let ends = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || byte == b'\r' && text.get(at + 1) != Some(&b'\n')
    };
    text.iter().enumerate().filter(ends).count() as u64 + 1
}

fn utf8(bytes: Vec<u8>, first_line: u64) -> Outcome<String> {
    let line = |before| first_line + last_line(before) - 1;
    if bytes.contains(&0) {
        let before = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        let cause = "a NUL byte: this is binary, or UTF-16 without a byte-order mark; save it as UTF-8, or use --hex";
        return Err(refuse(line(before), cause));
    }
    String::from_utf8(bytes).map_err(|error| {
        let (bytes, at) = (error.as_bytes(), error.utf8_error().valid_up_to());
        let cause = format!(
            "the byte {:#04x} is not UTF-8; save the file as UTF-8, or use --hex",
            bytes[at]
        );
        refuse(first_line + last_line(&bytes[..at]) - 1, cause)
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Outcome<String> {
    let ((pairs, odd), mut text) = (bytes.as_chunks(), String::new());
    for letter in char::decode_utf16(pairs.iter().copied().map(unit))
        .map(Result::ok)
        .chain(odd.iter().map(|_| None))
    {
        let letter = letter.filter(|&letter| letter != '\0');
        text.push(letter.ok_or_else(|| {
            refuse(last_line(text.as_bytes()), "this is not valid UTF-16; save the file as UTF-8")
        })?);
    }
    Ok(text)
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Outcome<Self> {
        let (file, name) = match path.to_str() {
            Some("-") => {
                (io::stdin().as_fd().try_clone_to_owned().map(File::from), "standard input".into())
            }
            _ => (File::open(path), path.display().to_string()),
        };
        let file = file.map_err(|error| Failure::Other(format!("{name}: {error}"), 4))?;
        Ok(Self { reader: BufReader::new(file), name })
    }

    fn failed(&self, error: io::Error) -> Failure {
        Failure::Other(format!("{}: {error}", self.name), 4)
    }

    /// Whether lines may still be on their way, in an encoding that can be read a line at a time.
    pub fn is_stream(&mut self) -> bool {
        let is_file = self.reader.get_ref().metadata().is_ok_and(|metadata| metadata.is_file());
        !is_file && !self.reader.fill_buf().is_ok_and(|start| matches!(start, [0xfe | 0xff, ..]))
    }

    /// Whether a whole line can be had without waiting.
    pub fn has_line(&self) -> bool {
        self.reader.buffer().contains(&b'\n')
    }

    /// A stream's next line, whose number is `number`.
    pub fn line(&mut self, number: u64) -> Outcome<Option<String>> {
        let mut bytes = Vec::new();
        let len = self
            .reader
            .by_ref()
            .take(MAX_LINE)
            .read_until(b'\n', &mut bytes)
            .map_err(|error| self.failed(error))?;
        if len as u64 == MAX_LINE {
            return Err(refuse(number, "the line is too long"));
        }
        let text = utf8(bytes, number)?;
        Ok((len > 0).then(|| {
            text.strip_prefix('\u{feff}').filter(|_| number == 1).unwrap_or(&text).to_owned()
        }))
    }

    pub fn all(mut self) -> Outcome<String> {
        // Binary input may never end, so it is refused by its start.
        let mut bytes = Vec::new();
        self.reader
            .by_ref()
            .take(4096)
            .read_to_end(&mut bytes)
            .map_err(|error| self.failed(error))?;
        if matches!(bytes[..], [0xfe | 0xff, ..]) || !bytes.contains(&0) {
            self.reader.read_to_end(&mut bytes).map_err(|error| self.failed(error))?;
        }
        let mut text = match &bytes[..] {
            [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
            [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
            [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest.to_vec(), 1)?,
            _ => utf8(bytes, 1)?,
        };
        // DOS tools end a file with Ctrl-Z.
        if text.ends_with("\n\x1a") {
            text.pop();
        }
        Ok(text)
    }
}
