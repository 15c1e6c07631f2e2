//! The lines that `apply` runs.

use std::borrow::Cow;

use super::csv::{split_line, unquote};
use super::refuse;
use crate::failure::Outcome;
use crate::kind::Kind;
use crate::output::{excerpt, notice};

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

fn parse<L: Kind>(
    mut rest: &str,
    &mut Position { number, digest, ref mut warned }: &mut Position,
    hex: bool,
) -> Result<Line<L::Datum>, String> {
    let verb = word(&mut rest, "operation", false)?;
    if !["put", "del", "add"].contains(&&*verb) {
        return Err(format!("expected put, del or add, and found {}", excerpt(verb.as_bytes())));
    }
    let advice = "single and curly quotes are text; quote with \"";
    let quoted_key = misquoted(rest);
    if let Some(key) = quoted_key.filter(|key| key.contains(BLANKS)) {
        return Err(format!("the key {} would be split: {advice}", excerpt(key.as_bytes())));
    }
    let key = L::key(word(&mut rest, "key", false)?.as_bytes(), hex)?;
    if quoted_key.or(misquoted(rest)).is_some() && !std::mem::replace(warned, true) {
        notice(format_args!("line {number} keeps its quotes: {advice}"));
    }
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
        let (line, rest) = split_line(text);
        position.number += 1;
        if !line.trim().is_empty() && !line.trim_start().starts_with('#') {
            position.digest = twox_hash::XxHash64::oneshot(position.digest, line.as_bytes());
            lines.push(
                parse::<L>(line, position, hex).map_err(|cause| refuse(position.number, cause))?,
            );
        }
        text = rest;
    }
    Ok(())
}
