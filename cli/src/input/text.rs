//! From bytes to text: UTF-8, UTF-16 behind a byte-order mark, or a legacy code page.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::refuse;
use crate::failure::{Failure, Outcome};
use crate::output::notice;

/// More than the longest key and value need, in hexadecimal or full of quotes.
const MAX_LINE: u64 = 40 << 20;

pub struct Source {
    reader: BufReader<File>,
    name: String,
    encoding: Option<&'static Encoding>,
}

/// The number of the line on which `text` ends.
fn last_line(text: &[u8]) -> u64 {
    let ends = |&(at, &byte): &(usize, &u8)| {
        byte == b'\n' || byte == b'\r' && text.get(at + 1) != Some(&b'\n')
    };
    text.iter().enumerate().filter(ends).count() as u64 + 1
}

/// Files that people take for tables, by their first bytes.
const SIGNATURES: [(&[u8], &str); 8] = [
    (b"\x1f\x8b", "compressed with gzip; unpack it"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it"),
    (b"PK\x03\x04", "a zip archive or a spreadsheet; save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet; save it as CSV"),
    (b"SQLite format 3\0", "an SQLite database; export it as CSV"),
    (b"\x89mtxpool", "a pool; `mtx dump` prints its entries"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

/// Decodes all of `bytes`, which start on `first_line`, or fails.
fn decode(bytes: &[u8], encoding: &'static Encoding, first_line: u64) -> Outcome<String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(
        decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0),
    );
    let (result, _) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
    let name = if [UTF_16LE, UTF_16BE].contains(&encoding) { "UTF-16" } else { encoding.name() };
    match text.find('\0').or((result != DecoderResult::InputEmpty).then_some(text.len())) {
        Some(at) => Err(refuse(
            first_line + last_line(&text.as_bytes()[..at]) - 1,
            format_args!("this is not valid {name} text"),
        )),
        None => Ok(text),
    }
}

/// The code page of text that is not UTF-8. `None` if it has UTF-8 in it too.
fn guess(bytes: &[u8]) -> Option<&'static Encoding> {
    let (mut detector, sample) = (
        chardetng::EncodingDetector::new(),
        bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_ascii()),
    );
    let mut mixed = false;
    for line in sample.take(1000) {
        mixed |= str::from_utf8(line).is_ok();
        detector.feed(line, false);
        detector.feed(b"\n", false);
    }
    detector.feed(&[], true);
    let guess = detector.guess(None, false);
    // Western words have an accent here and there, and those of other scripts nothing else.
    let dense = bytes.windows(4).any(|run| run.iter().all(|&byte| byte >= 0xc0));
    (guess != WINDOWS_1252 || !mixed && !dense).then_some(guess)
}

/// Text with no byte-order mark. Only in a `whole` file is another encoding than UTF-8 taken unasked.
fn unmarked(bytes: Vec<u8>, first_line: u64, whole: bool) -> Outcome<String> {
    let line = |before| first_line + last_line(before) - 1;
    if let Some(at) = bytes.iter().position(|&byte| byte == 0) {
        let cause = "a NUL byte: this is binary, or UTF-16 without a byte-order mark, which needs --encoding utf-16le or utf-16be";
        return Err(refuse(line(&bytes[..at]), cause));
    }
    String::from_utf8(bytes).or_else(|error| {
        let (bytes, at) = (error.as_bytes(), error.utf8_error().valid_up_to());
        let advice = match guess(bytes) {
            Some(guess) if guess == WINDOWS_1252 && whole => {
                notice("the file is not UTF-8, and is read as Windows-1252; --encoding names another encoding");
                return decode(bytes, guess, first_line);
            }
            Some(guess) => format!("the encoding may be {0}, and then pass --encoding {0}", guess.name()),
            None => "save the file as UTF-8, or name its encoding with --encoding".into(),
        };
        let line = first_line + last_line(&bytes[..at]) - 1;
        Err(refuse(line, format_args!("the byte {:#04x} is not UTF-8; {advice}", bytes[at])))
    })
}

/// The value of a `put`: its operand, or else all of a file.
pub fn value_bytes(operand: &Option<OsString>, file: &Option<PathBuf>) -> Outcome<Vec<u8>> {
    let mut bytes = operand.clone().unwrap_or_default().into_encoded_bytes();
    if let Some(file) = file {
        let mut source = Source::open(file, None)?;
        source
            .reader
            .by_ref()
            .take(MAX_LINE)
            .read_to_end(&mut bytes)
            .map_err(|error| source.failed(error))?;
    }
    match (bytes.len() as u64) < MAX_LINE {
        true => Ok(bytes),
        false => Err(mtx_core::Error::ValueTooLong.into()),
    }
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Outcome<Self> {
        let (file, name) = match path.to_str() {
            Some("-") => (crate::os::as_file(io::stdin()), "standard input".into()),
            _ => (File::open(path), path.display().to_string()),
        };
        let file = file.map_err(|error| Failure::Other(format!("{name}: {error}"), 4))?;
        Ok(Self { reader: BufReader::new(file), name, encoding })
    }

    fn failed(&self, error: io::Error) -> Failure {
        Failure::Other(format!("{}: {error}", self.name), 4)
    }

    /// Whether lines may still be on their way, in an encoding that can be read a line at a time.
    pub fn is_stream(&mut self) -> bool {
        let is_file = self.reader.get_ref().metadata().is_ok_and(|metadata| metadata.is_file());
        !is_file
            && self.encoding.is_none_or(Encoding::is_ascii_compatible)
            && !self.reader.fill_buf().is_ok_and(|start| matches!(start, [0xfe | 0xff, ..]))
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
        let text = match self.encoding {
            Some(encoding) => decode(&bytes, encoding, number)?,
            None => unmarked(bytes, number, false)?,
        };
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
        if let Some((_, what)) = SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)) {
            return Err(Failure::Usage(format!("{} is {what}", self.name)));
        }
        let marked = Encoding::for_bom(&bytes).or(self.encoding.map(|encoding| (encoding, 0)));
        if marked.is_some_and(|(encoding, _)| !encoding.is_ascii_compatible())
            && !bytes.windows(4).any(|run| run == [0; 4])
            || !bytes.contains(&0)
        {
            self.reader.read_to_end(&mut bytes).map_err(|error| self.failed(error))?;
        }
        let mut text = match marked {
            Some((encoding, 3)) if encoding == UTF_8 => unmarked(bytes.split_off(3), 1, false)?,
            Some((encoding, mark)) => decode(&bytes[mark..], encoding, 1)?,
            None => unmarked(bytes, 1, true)?,
        };
        // DOS tools end a file with Ctrl-Z.
        if text.ends_with("\n\x1a") {
            text.pop();
        }
        Ok(text)
    }
}
