//! The lines that `apply` runs.

use std::borrow::Cow;

use super::csv::{split_line, unquote};
use super::refuse;
use crate::failure::Outcome;
use crate::output::{excerpt, notice};

pub enum Action<T, Delta = i128> {
    Put(T),
    Del,
    Add(Delta),
}

/// A line, before its keys and values have a type.
pub enum Words<'a> {
    /// A key, and what is done to it.
    Entry(Cow<'a, str>, Action<Cow<'a, str>, Cow<'a, str>>),
    /// The table that the next lines are for.
    Table(Cow<'a, str>),
}

impl Action<Cow<'_, str>, Cow<'_, str>> {
    pub fn parse<T>(
        self,
        value: impl FnOnce(&[u8]) -> Result<T, String>,
        delta: impl FnOnce(&[u8]) -> Result<i128, String>,
    ) -> Result<Action<T>, String> {
        Ok(match self {
            Self::Put(text) => Action::Put(value(text.as_bytes())?),
            Self::Del => Action::Del,
            Self::Add(text) => Action::Add(delta(text.as_bytes())?),
        })
    }
}

pub struct Line<T> {
    pub number: u64,
    /// A hash of the script up to and including this line.
    pub digest: u64,
    pub operation: T,
}

/// How far a script has been read.
#[derive(Clone, Copy, Default)]
pub struct Position {
    /// The number of the last line. Blank lines and comments count too.
    pub number: u64,
    digest: u64,
    /// Whether quotes that are kept have been pointed out.
    warned: bool,
}

const BLANKS: [char; 2] = [' ', '\t'];
/// Quotes that a script does not know, and that a shell or an editor may have suggested.
const OTHER_QUOTES: [(char, char); 4] = [('\'', '\''), ('‘', '’'), ('“', '”'), ('„', '“')];

/// What `text` starts with in other quotes, if they close at the end of a word.
fn misquoted(text: &str) -> Option<&str> {
    let text = text.trim_start_matches(BLANKS);
    let (inside, close) =
        OTHER_QUOTES.iter().find_map(|&(open, close)| Some((text.strip_prefix(open)?, close)))?;
    let ends_word = |at: &usize| {
        inside[at + close.len_utf8()..].chars().next().is_none_or(|next| BLANKS.contains(&next))
    };
    inside.match_indices(close).map(|found| found.0).find(ends_word).map(|end| &inside[..end])
}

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

fn split<'a>(mut rest: &'a str, position: &mut Position) -> Result<Words<'a>, String> {
    let verb = word(&mut rest, "operation", false)?;
    let words = match &*verb {
        "table" => {
            rest = rest.trim_end_matches(BLANKS);
            Words::Table(word(&mut rest, "table's name", true)?)
        }
        _ => split_entry(&verb, &mut rest, position)?,
    };
    match rest.trim() {
        "" => Ok(words),
        extra => Err(format!("unexpected {} at the end", excerpt(extra.as_bytes()))),
    }
}

fn split_entry<'a>(
    verb: &str,
    rest: &mut &'a str,
    position: &mut Position,
) -> Result<Words<'a>, String> {
    if !["put", "del", "add"].contains(&verb) {
        return Err(format!("expected put, del or add, and found {}", excerpt(verb.as_bytes())));
    }
    let advice = "single and curly quotes are text; quote with \"";
    let quoted_key = misquoted(rest);
    if let Some(key) = quoted_key.filter(|key| key.contains(BLANKS)) {
        return Err(format!("the key {} would be split: {advice}", excerpt(key.as_bytes())));
    }
    let key = word(rest, "key", false)?;
    if quoted_key.or(misquoted(rest)).is_some() && !std::mem::replace(&mut position.warned, true) {
        notice(format_args!("line {} keeps its quotes: {advice}", position.number));
    }
    let action = match verb {
        "put" => Action::Put(word(rest, "value", true)?),
        "add" => Action::Add(word(rest, "delta", true)?),
        _ => Action::Del,
    };
    Ok(Words::Entry(key, action))
}

/// Appends the operations in `text`, which follows `position`.
pub fn read<T>(
    mut text: &str,
    position: &mut Position,
    parse: &mut dyn FnMut(Words<'_>) -> Result<Option<T>, String>,
    lines: &mut Vec<Line<T>>,
) -> Outcome {
    while !text.is_empty() {
        let (line, rest) = split_line(text);
        text = rest;
        position.number += 1;
        if line.trim().is_empty() || line.trim_start().starts_with('#') {
            continue;
        }
        position.digest = twox_hash::XxHash64::oneshot(position.digest, line.as_bytes());
        let Position { number, digest, .. } = *position;
        let parsed = split(line, position).and_then(&mut *parse);
        if let Some(operation) = parsed.map_err(|cause| refuse(number, cause))? {
            lines.push(Line { number, digest, operation });
        }
    }
    Ok(())
}
