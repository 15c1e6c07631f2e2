//! What `mdb_dump` writes: a header, and then a line for each key and each value.

use super::csv::split_line;
use super::{Parse, Wanted, refuse};
use crate::failure::Outcome;
use crate::output::excerpt;

pub fn starts(text: &str) -> bool {
    let (first, rest) = split_line(text.trim_start());
    first.starts_with("VERSION=") && rest.starts_with("format=") && rest.contains("HEADER=END")
}

/// `mdb_dump -p` writes a byte as a backslash and two digits. Some releases do not double a backslash.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some(&first) = text.split_off_first() {
        let escaped =
            text.get(..2).filter(|_| first == b'\\').and_then(|digits| hex::decode(digits).ok());
        text = &text[if escaped.is_some() {
            2
        } else {
            usize::from(first == b'\\' && text.starts_with(b"\\"))
        }..];
        bytes.push(escaped.map_or(first, |byte| byte[0]));
    }
    bytes
}

/// The digits of a number that lies in memory as `MDB_INTEGERKEY` has it.
fn number(bytes: Vec<u8>) -> Result<Vec<u8>, String> {
    let sum = bytes.iter().rfold(0, |sum: u64, &byte| sum << 8 | u64::from(byte));
    let refusal = || format!("{} is not a number of 4 or 8 bytes", excerpt(&bytes));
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
    let decode = |line: &str| {
        let data = line.strip_prefix(' ').ok_or("a key or value must start with a space")?;
        let bytes = match printed {
            true => unescape(data.as_bytes()),
            false => hex::decode(data.trim_end()).map_err(|_| {
                format!("{} is not pairs of hexadecimal digits", excerpt(data.as_bytes()))
            })?,
        };
        if integers { number(bytes) } else { Ok(bytes) }
    };

    let (mut entries, mut before, mut last) = (Vec::new(), None, first);
    while let Some((line, key)) = lines.next() {
        if key.trim_end() == "DATA=END" {
            let more = "the dump has another database; dump one at a time with `mdb_dump -s NAME`";
            return lines
                .find(|line| !line.1.trim().is_empty())
                .map_or(Ok(entries), |(line, _)| Err(refuse(line, more)));
        }
        let Some((next, value)) = lines.next() else { break };
        if before.replace(key) == Some(key) && repeats {
            return Err(refuse(
                line,
                "this key has several values (dupsort), and a pool keeps one",
            ));
        }
        let key = decode(key).map_err(|cause| refuse(line, cause))?;
        let value = decode(value).map_err(|cause| refuse(next, cause))?;
        entries.push(parse(&key, &value, false).map_err(|cause| refuse(line, cause))?);
        last = next;
    }
    Err(refuse(last, "the dump is cut short: DATA=END is missing"))
}
