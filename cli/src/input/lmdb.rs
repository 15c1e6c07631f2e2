//! What `mdb_dump` writes: a header, and then a line for each key and each value.

use super::csv::split_line;
use super::{Parse, Wanted, refuse};
use crate::failure::{Failure, Outcome};
use crate::output::{excerpt, notice};

pub fn starts(text: &str) -> bool {
    let (first, rest) = split_line(text.trim_start());
    first.starts_with("VERSION=") && rest.starts_with("format=") && rest.contains("HEADER=END")
}

/// What the backslashes of a printed dump have shown so far. `mdb_dump -p` writes a byte that is not
/// printable as a backslash and two digits. Since release 0.9.25 it doubles a real backslash.
#[derive(Default)]
struct Backslashes {
    /// The first line with one that neither is doubled nor starts such a byte.
    single: Option<u64>,
    /// The first line with one that is or does.
    escape: Option<u64>,
    has_doubled: bool,
    /// The first line with an escaped byte in what is otherwise ASCII text, such as `C:\data`.
    odd_byte: Option<u64>,
}

impl Backslashes {
    fn unescape(&mut self, text: &str, line: u64) -> Vec<u8> {
        let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
        let mut escaped_bytes = 0;
        while let Some(&first) = rest.split_off_first() {
            if first != b'\\' {
                bytes.push(first);
            } else if let Some(after) = rest.strip_prefix(b"\\") {
                bytes.push(first);
                rest = after;
                self.has_doubled = true;
                self.escape.get_or_insert(line);
            } else if let Some(byte) = rest.get(..2).and_then(|digits| hex::decode(digits).ok()) {
                bytes.extend(byte);
                rest = &rest[2..];
                escaped_bytes += 1;
                self.escape.get_or_insert(line);
            } else {
                bytes.push(first);
                self.single.get_or_insert(line);
            }
        }
        let is_text = str::from_utf8(&bytes).is_ok_and(|text| {
            !text.contains(|letter: char| letter.is_control() && !"\t\r\n".contains(letter))
        });
        // `mdb_dump` never escapes a printable byte, so `\41` too was a real backslash.
        let printable = bytes.iter().filter(|byte| (b' '..=b'~').contains(byte)).count();
        let is_needless = printable + escaped_bytes > bytes.len();
        if escaped_bytes > 0 && (is_needless || !is_text && printable > escaped_bytes) {
            self.odd_byte.get_or_insert(line);
        }
        bytes
    }

    /// The first line that may have been misread.
    fn doubtful(&self) -> Option<u64> {
        match self.single {
            Some(_) => self.escape,
            None if self.has_doubled => None,
            None => self.odd_byte,
        }
    }
}

/// Whether a value is what LMDB's main database keeps under the name of another: a pad, flags and a
/// depth, and then five words that count its pages and entries and name its root.
fn is_database(value: &[u8]) -> bool {
    let Some((&[.., flags, 0, depth, 0], words)) = value.split_first_chunk::<8>() else {
        return false;
    };
    if ![20, 40].contains(&words.len()) || flags & 0x81 != 0 || depth > 32 {
        return false;
    }
    let words: Vec<_> = words.chunks(words.len() / 5).collect();
    let is_zero = |word: &[u8]| word.iter().all(|&byte| byte == 0);
    let (has_branches, has_leaves, has_entries) =
        (!is_zero(words[0]), !is_zero(words[1]), !is_zero(words[3]));
    let has_root = words[4].iter().any(|&byte| byte != 0xff);
    let is_small = words[..4].iter().all(|word| word.last() == Some(&0));
    is_small && has_branches == (depth > 1) && [has_leaves, has_entries, has_root] == [depth > 0; 3]
}

/// The digits of a number that lies in memory as `MDB_INTEGERKEY` has it.
fn number(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let sum = bytes.iter().rfold(0, |sum: u64, &byte| sum << 8 | u64::from(byte));
    let refusal = || format!("{} is not a number of 4 or 8 bytes", excerpt(bytes));
    [4, 8].contains(&bytes.len()).then(|| sum.to_string().into()).ok_or_else(refusal)
}

pub fn read<T>(mut text: &str, first: u64, wanted: Wanted, parse: Parse<'_, T>) -> Outcome<Vec<T>> {
    let mut lines = (first..)
        .zip(std::iter::from_fn(|| {
            let (line, rest) = split_line(text);
            (!std::mem::replace(&mut text, rest).is_empty()).then_some(line)
        }))
        .filter(|(_, line)| !line.is_empty());
    let header: Vec<_> =
        lines.by_ref().map(|line| line.1.trim()).take_while(|&line| line != "HEADER=END").collect();
    let printed = header.contains(&"format=print");
    if !header.contains(&"VERSION=3") || !printed && !header.contains(&"format=bytevalue") {
        return Err(refuse(
            first,
            "an LMDB dump starts with VERSION=3, and format=bytevalue or format=print",
        ));
    }
    let integers = wanted.numeric && header.contains(&"integerkey=1");
    let repeats = header.contains(&"dupsort=1") || header.contains(&"duplicates=1");
    let is_main = !header.iter().any(|line| line.starts_with("database="));
    let mut backslashes = Backslashes::default();
    let mut decode = |line: u64, text: &str| {
        let data = text
            .strip_prefix(' ')
            .ok_or_else(|| refuse(line, "a key or value must start with a space"))?;
        if printed {
            return Ok(backslashes.unescape(data, line));
        }
        hex::decode(data.trim_end()).map_err(|_| {
            let data = excerpt(data.as_bytes());
            refuse(line, format_args!("{data} is not pairs of hexadecimal digits"))
        })
    };

    let (mut entries, mut before, mut last) = (Vec::new(), None, first);
    // Lines and names of databases, and the first value that may be text and not a number.
    let (mut databases, mut text_value) = (Vec::new(), None);
    loop {
        let cut_short = || refuse(last, "the dump is cut short: DATA=END is missing");
        let (line, key) = lines.next().ok_or_else(cut_short)?;
        if key.trim_end() == "DATA=END" {
            break;
        }
        let (next, value) = lines.next().ok_or_else(cut_short)?;
        if before.replace(key) == Some(key) && repeats {
            return Err(refuse(
                line,
                "this key has several values (dupsort), and a pool keeps one",
            ));
        }
        let (mut key, mut value) = (decode(line, key)?, decode(next, value)?);
        if is_main && is_database(&value) && !key.contains(&0) {
            databases.push((line, excerpt(&key)));
        }
        if integers {
            key = number(&key).map_err(|cause| refuse(line, cause))?;
            let digits = number(&value).map_err(|cause| refuse(next, cause))?;
            if value.iter().all(|byte| (b' '..=b'~').contains(byte)) {
                text_value.get_or_insert_with(|| (next, excerpt(&value), excerpt(&digits)));
            }
            value = digits;
        }
        match parse(&key, &value, false) {
            Ok(entry) => entries.push(entry),
            Err(_) if !databases.is_empty() && databases.len() == entries.len() + 1 => {
                return Err(only_names(&databases[0]));
            }
            Err(cause) => return Err(refuse(line, cause)),
        }
        last = next;
    }
    if let Some((line, _)) = lines.find(|line| !line.1.trim().is_empty()) {
        return Err(refuse(line, format_args!("the dump has another database; {ONE_AT_A_TIME}")));
    }
    match databases.first() {
        Some(database) if databases.len() == entries.len() => return Err(only_names(database)),
        Some((line, name)) => notice(format_args!(
            "line {line}: {name} seems to name a database, whose rows are not in this dump; {ONE_AT_A_TIME}"
        )),
        None => {}
    }
    if let Some((line, text, digits)) = text_value {
        notice(format_args!(
            "line {line}: the value {text} looks like text, and is read as the binary number {digits}; integerkey=1 says nothing of values"
        ));
    }
    if let Some(line) = backslashes.doubtful() {
        notice(format_args!(
            "line {line}: a backslash is read as an escape, and may be a real one, which `mdb_dump -p` before 0.9.25 does not double; dump without -p to be sure"
        ));
    }
    Ok(entries)
}

const ONE_AT_A_TIME: &str = "dump one at a time with `mdb_dump -s NAME`";

fn only_names((line, name): &(u64, String)) -> Failure {
    let cause = format!("the dump only lists named databases, such as {name}, without their rows");
    refuse(*line, format_args!("{cause}; {ONE_AT_A_TIME}"))
}
