//! The lines that `apply` runs.

use std::borrow::Cow;

use super::csv::{after_line_end, unquote};
use super::refuse;
use crate::failure::Outcome;
use crate::kind::Kind;
use crate::output::excerpt;

pub enum Action<T> {
    Put(T),
    Del,
    Add(i128),
}

pub struct Line<T> {
    pub number: u64,
    /// A hash of the script up to and including this line.
    pub digest: u64,
    pub key: T,
    pub action: Action<T>,
}

/// How far a script has been read.
#[derive(Clone, Copy, Default)]
pub struct Position {
    /// The number of the last line. Blank lines and comments count too.
    pub number: u64,
    digest: u64,
}

const BLANKS: [char; 2] = [' ', '\t'];

/// Takes the next word, which may be quoted. If it is not and `to_end`, it is the rest of the line.
fn word<'a>(rest: &mut &'a str, what: &str, to_end: bool) -> Result<Cow<'a, str>, String> {
    let text = rest.trim_start_matches(BLANKS);
    let (word, after) = match text {
        "" => return Err(format!("the {what} is missing; an empty one is written \"\"")),
        _ if text.starts_with('"') => unquote(text)?,
        _ => {
            let (word, after) =
                text.split_at(text.find(BLANKS).filter(|_| !to_end).unwrap_or(text.len()));
            (word.into(), after)
        }
    };
    *rest = after;
    match after.is_empty() || after.starts_with(BLANKS) {
        true => Ok(word),
        false => Err("text after a closing quote; write a quote inside a word twice".into()),
    }
}

fn parse<L: Kind>(
    mut rest: &str,
    Position { number, digest }: Position,
    hex: bool,
) -> Result<Line<L::Datum>, String> {
    let verb = word(&mut rest, "operation", false)?;
    if !["put", "del", "add"].contains(&&*verb) {
        return Err(format!("expected put, del or add, and found {}", excerpt(verb.as_bytes())));
    }
    let key = L::key(word(&mut rest, "key", false)?.as_bytes(), hex)?;
    let action = match &*verb {
        "put" => Action::Put(L::value(word(&mut rest, "value", true)?.as_bytes(), hex)?),
        "add" => Action::Add(L::delta(word(&mut rest, "delta", true)?.as_bytes(), hex)?),
        _ => Action::Del,
    };
    match rest.trim() {
        "" => Ok(Line { number, digest, key, action }),
        extra => Err(format!("unexpected {} at the end", excerpt(extra.as_bytes()))),
    }
}

/// Appends the operations in `text`, which follows `position`.
pub fn read<L: Kind>(
    mut text: &str,
    position: &mut Position,
    hex: bool,
    lines: &mut Vec<Line<L::Datum>>,
) -> Outcome {
    while !text.is_empty() {
        let (line, rest) = text.split_at(text.find(['\r', '\n']).unwrap_or(text.len()));
        position.number += 1;
        if !line.trim().is_empty() && !line.trim_start().starts_with('#') {
            position.digest = twox_hash::XxHash64::oneshot(position.digest, line.as_bytes());
            lines.push(
                parse::<L>(line, *position, hex).map_err(|cause| refuse(position.number, cause))?,
            );
        }
        text = after_line_end(rest);
    }
    Ok(())
}
