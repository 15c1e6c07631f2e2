//! Rows and quoting.
//!
//! The `csv` crate reads every input somehow: an unclosed quote swallows the rest of the file. Here
//! that must be an error, so the few rules are spelt out.

use std::borrow::Cow;

use super::refuse;
use crate::failure::Outcome;

/// Reads the quoted field that `text` starts with. Returns it and what follows.
pub fn unquote(text: &str) -> Result<(Cow<'_, str>, &str), &'static str> {
    let mut end = 1;
    loop {
        end += text[end..].find('"').ok_or("a quote is never closed")?;
        if !text[end + 1..].starts_with('"') {
            let inside = &text[1..end];
            let field = if inside.contains('"') {
                inside.replace("\"\"", "\"").into()
            } else {
                inside.into()
            };
            return Ok((field, &text[end + 1..]));
        }
        end += 2;
    }
}

/// A row of a dump. Beside what CSV requires, it quotes what a reader could take for a blank row, a
/// byte-order mark, or a spreadsheet's `sep=` line.
pub fn quote_row<'a>(key: &'a str, value: &'a str) -> [Cow<'a, str>; 2] {
    let odd = key.starts_with('\u{feff}')
        || key.starts_with("sep=")
        || key.trim().is_empty() && value.trim().is_empty();
    [(key, odd), (value, false)].map(|(field, odd)| {
        match odd || field.contains(['\t', '"', '\r', '\n']) {
            true => format!("\"{}\"", field.replace('"', "\"\"")).into(),
            false => field.into(),
        }
    })
}

/// Splits off the line end that `text` starts with.
pub fn after_line_end(text: &str) -> &str {
    text.strip_prefix("\r\n").or_else(|| text.strip_prefix(['\r', '\n'])).unwrap_or(text)
}

/// The first line, and what follows its end.
pub fn split_line(text: &str) -> (&str, &str) {
    let (line, rest) = text.split_at(text.find(['\r', '\n']).unwrap_or(text.len()));
    (line, after_line_end(rest))
}

/// How many lines end in `text`.
pub fn line_ends(text: &str) -> u64 {
    (text.matches(['\n', '\r']).count() - text.matches("\r\n").count()) as u64
}

/// Whether a delimiter parts a key from all the rest of its line, as in `key = value`.
pub fn is_assignment(delimiters: &[u8]) -> bool {
    matches!(delimiters, b"=" | b":" | b" ")
}

#[derive(Clone)]
pub struct Rows<'a> {
    pub rest: &'a str,
    /// The number of the line that `rest` starts on.
    pub line: u64,
    /// Any of these ends a field.
    pub delimiters: &'a [u8],
    /// Whether spaces around a quoted field are known to mean nothing.
    pub padded: bool,
    /// The last row's fields, and which delimiters were between them.
    pub fields: Vec<Cow<'a, str>>,
    pub seen: [bool; 3],
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, line: u64, delimiters: &'a [u8], padded: bool) -> Self {
        Self { rest: text, line, delimiters, padded, fields: Vec::new(), seen: [false; 3] }
    }

    /// Reads the next row that is not blank, and returns the line that it starts on.
    pub fn advance(&mut self) -> Outcome<Option<u64>> {
        while !self.rest.is_empty() {
            let (line, mut blank) = (self.line, true);
            if self.rest.starts_with('\u{feff}') {
                return Err(refuse(line, "a byte-order mark in mid-file; were two files joined?"));
            }
            if self.delimiters == b"=" && self.rest.trim_start_matches(' ').starts_with('#') {
                (self.rest, self.line) = (split_line(self.rest).1, line + 1);
                continue;
            }
            self.fields.clear();
            self.seen = [false; 3];
            loop {
                let (field, quoted) = self.field()?;
                blank &= !quoted && field.trim_start().is_empty();
                self.fields.push(field);
                let next = self.rest.bytes().next();
                let Some(which) =
                    self.delimiters.iter().position(|&delimiter| Some(delimiter) == next)
                else {
                    break;
                };
                (self.seen[which], self.rest) = (true, &self.rest[1..]);
            }
            (self.rest, self.line) = (after_line_end(self.rest), self.line + 1);
            if !blank {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn ends_field(&self, byte: u8) -> bool {
        let goes_on = || is_assignment(self.delimiters) && !self.fields.is_empty();
        byte == b'\n' || byte == b'\r' || self.delimiters.contains(&byte) && !goes_on()
    }

    fn field(&mut self) -> Outcome<(Cow<'a, str>, bool)> {
        let (start, trims) = (self.rest.trim_start_matches(' '), is_assignment(self.delimiters));
        if trims {
            self.rest = start;
        }
        if !start.starts_with('"') {
            let len =
                self.rest.bytes().position(|byte| self.ends_field(byte)).unwrap_or(self.rest.len());
            let (field, rest) = self.rest.split_at(len);
            self.rest = rest;
            return Ok((if trims { field.trim_matches([' ', '\t']) } else { field }.into(), false));
        }
        if start.len() != self.rest.len() && !self.padded {
            return Err(refuse(
                self.line,
                "a space before a quote; remove it, or quote the whole field",
            ));
        }
        let (field, rest) = unquote(start).map_err(|cause| refuse(self.line, cause))?;
        self.line += line_ends(&field);
        self.rest = if self.ends_field(b' ') { rest } else { rest.trim_start_matches(' ') };
        match self.rest.bytes().next().is_none_or(|byte| self.ends_field(byte)) {
            true => Ok((field, true)),
            false => Err(refuse(
                self.line,
                "text after a closing quote; write a quote inside a field twice",
            )),
        }
    }
}
