//! What stands above a table's rows: titles, and the names of the columns.

use std::borrow::Cow;

use super::csv::Rows;
use super::refuse;
use crate::failure::Outcome;
use crate::output::{excerpt, notice};

/// A file with more lines of text above its rows is probably the wrong file.
pub const MAX_TITLE: usize = 20;

const NAMES: &str = "amount code color colour count date description email id item key label name number \
                     price qty quantity size title total type url user val value word";

pub type Row<'a> = (u64, Vec<Cow<'a, str>>);

/// Whether a field is a number or a failed try at one. A row with such a field is never a title.
pub fn looks_numeric(field: &str, hex: bool) -> bool {
    let mut words = field.split_whitespace();
    let digits = |word: &str| {
        let starts =
            word.trim_start_matches(['-', '+', '.', '\'', '(', '$']).starts_with(char::is_numeric);
        starts || hex && word.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    words.next().is_some_and(digits) && words.all(digits)
}

pub fn shown(fields: &[Cow<'_, str>]) -> String {
    excerpt(fields.join(" ").trim().as_bytes())
}

fn is_lone(fields: &[Cow<'_, str>]) -> bool {
    fields.iter().skip(1).all(|field| field.trim().is_empty())
}

/// Whether its first two fields are usual names of columns.
fn has_names(fields: &[Cow<'_, str>]) -> bool {
    let is_name =
        |field: &Cow<'_, str>| NAMES.split(' ').any(|name| field.trim().eq_ignore_ascii_case(name));
    fields.len() >= 2 && fields[..2].iter().all(is_name)
}

/// The first rows that can be read.
fn sample<'a>(rows: &Rows<'a>) -> Vec<Row<'a>> {
    let mut rows = rows.clone();
    std::iter::from_fn(|| rows.advance().ok()?.map(|line| (line, rows.fields.clone())))
        .take(MAX_TITLE)
        .collect()
}

/// Whether the first row seems to name the columns: by its words, or as text above numbers.
fn seems_header(rows: &[Row<'_>]) -> bool {
    let Some(((_, first), rest)) = rows.split_first().filter(|(first, _)| !is_lone(&first.1))
    else {
        return false;
    };
    let is_number = |fields: &[Cow<'_, str>], at: usize| {
        fields.get(at).is_some_and(|field| looks_numeric(field, false))
    };
    let above_numbers = |at| rest.len() >= 2 && rest.iter().all(|row| is_number(&row.1, at));
    has_names(first) || (0..2).all(|at| !is_number(first, at)) && (0..2).any(above_numbers)
}

/// Says so if a pool of strings is about to get a title or a header as an entry.
pub fn warn(rows: &Rows<'_>) {
    let rows = sample(rows);
    match (0..rows.len().min(4)).find(|&at| seems_header(&rows[at..])) {
        Some(0) => notice(format_args!(
            "line {} is loaded, and looks like a header: {}; --header skips it",
            rows[0].0,
            shown(&rows[0].1)
        )),
        Some(at) => {
            let (line, fields) = &rows[at];
            notice(format_args!(
                "line {line} looks like a header under a title, and all is loaded: {}; --skip {} --header skips both",
                shown(fields),
                line - 1
            ));
        }
        None if rows.len() > 2
            && is_lone(&rows[0].1)
            && !rows[1..].iter().any(|row| is_lone(&row.1)) =>
        {
            let (line, fields) = &rows[0];
            notice(format_args!(
                "line {line} is loaded, and looks like a title: {}; --skip {line} skips it, and --header a header under it",
                shown(fields)
            ));
        }
        None => {}
    }
}

/// Skips the row that `--header` names. Under a title comes the real header, which a pool of `strings`
/// would take for a row.
pub fn skip<'a>(rows: &mut Rows<'a>, strings: bool) -> Outcome<Option<Row<'a>>> {
    let Some(line) = rows.advance()? else { return Ok(None) };
    let (first, rest) = (rows.fields.clone(), sample(rows));
    let title = |why| {
        refuse(
            line,
            format_args!(
                "{} {why}, so it may be a title; remove it, or pass --skip {line}",
                shown(&first)
            ),
        )
    };
    if strings && !rows.delimiters.is_empty() && is_lone(&first) {
        return Err(title("names one column"));
    }
    if strings && !has_names(&first) && seems_header(&rest) {
        let (next, second) = &rest[0];
        let is_prose =
            |fields: &[Cow<'_, str>]| fields.iter().skip(1).any(|field| field.starts_with(' '));
        if has_names(second)
            || *next > line + 1
            || first.len() != second.len()
            || is_prose(&first) && !is_prose(second)
        {
            return Err(title("stands above what looks like the header"));
        }
        notice(format_args!(
            "line {next} is loaded, and looks like the header under a title: {}; --skip {line} skips that",
            shown(second)
        ));
    }
    Ok(Some((line, first)))
}

/// Goes behind the row that has the named `columns`, and returns it and their places.
pub fn find<'a>(rows: &mut Rows<'a>, columns: &[String; 2]) -> Outcome<(Row<'a>, [usize; 2])> {
    let sample = sample(rows);
    let place = |name: &String, fields: &[Cow<'_, str>]| {
        let is_it = |field: &Cow<'_, str>| field.trim().to_lowercase() == name.to_lowercase();
        let exact = fields.iter().position(|field| field.trim() == name);
        name.parse()
            .ok()
            .map(|number: usize| number - 1)
            .or(exact)
            .or(fields.iter().position(is_it))
    };
    for (index, (line, fields)) in sample.iter().enumerate() {
        let (Some(key), Some(value)) = (place(&columns[0], fields), place(&columns[1], fields))
        else {
            continue;
        };
        if [key, value].iter().any(|&at| {
            fields
                .get(at)
                .is_some_and(|name| fields.iter().filter(|&other| other == name).count() > 1)
        }) {
            return Err(refuse(*line, "two columns have that name; give --columns their numbers"));
        }
        for (line, fields) in &sample[..index] {
            notice(format_args!("skipped line {line} as a title: {}", shown(fields)));
        }
        (0..=index).try_for_each(|_| rows.advance().map(drop))?;
        return Ok(((*line, fields.clone()), [key, value]));
    }
    rows.advance()?;
    let names = excerpt(columns.join(",").as_bytes());
    Err(refuse(
        sample.first().map_or(1, |row| row.0),
        format_args!("no header has the columns {names}; the first row is {}", shown(&rows.fields)),
    ))
}
