//! A table of keys and values: finds its delimiter and its header, and reads its rows.

use std::borrow::Cow;

use super::csv::{Rows, after_line_end};
use super::refuse;
use crate::args::Delimiter;
use crate::failure::{Failure, Outcome};
use crate::kind::Kind;
use crate::output::{excerpt, notice};

const CANDIDATES: &[u8; 3] = b"\t;,";
/// How many rows decide the delimiter. All rows must then agree with it.
const SAMPLE: usize = 1000;
/// A file with more lines of text above its numbers is probably the wrong file.
const MAX_TITLE: usize = 20;

#[derive(Clone, Copy)]
pub struct Format {
    pub header: bool,
    pub delimiter: Option<Delimiter>,
    pub hex: bool,
}

fn delimiters(delimiter: Delimiter) -> &'static [u8] {
    match delimiter {
        Delimiter::Tab => b"\t",
        Delimiter::Semicolon => b";",
        Delimiter::Comma => b",",
        Delimiter::None => b"",
    }
}

/// The delimiter that the most rows have. A tab wins a tie, as `dump` writes tabs and leaves commas.
fn detect(text: &str, first_line: u64, numeric: bool) -> Outcome<Delimiter> {
    let (mut counts, mut total, mut spaced) = ([0; 3], 0, 0);
    // A well-formed TSV row may hold `,"`, which is no quote to a reader that knows it is TSV.
    let mut tabbed = Rows::new(text, first_line, b"\t", true);
    if matches!(tabbed.advance(), Ok(Some(_))) && tabbed.seen[0] {
        let mut rest =
            std::iter::from_fn(|| tabbed.advance().ok().flatten().map(|_| tabbed.seen[0]));
        if rest.by_ref().take(SAMPLE).all(|seen| seen) {
            return Ok(Delimiter::Tab);
        }
    }
    let mut rows = Rows::new(text, first_line, CANDIDATES, true);
    // Bad quoting is reported by the real reading.
    while total < SAMPLE && matches!(rows.advance(), Ok(Some(_)))
        || total == 0 && rows.seen.contains(&true)
    {
        (0..3).for_each(|which| counts[which] += usize::from(rows.seen[which]));
        spaced +=
            usize::from(rows.fields.first().is_some_and(|field| field.trim().contains([' ', '|'])));
        total += 1;
    }
    match counts {
        [0, 0, 0] if !numeric && total > 0 && spaced == total => Err(refuse(
            first_line,
            "no tab, comma or semicolon between key and value; if each line is a key, pass --delimiter none",
        )),
        [0, 0, 0] => Ok(Delimiter::None),
        [tabs, semicolons, commas] if tabs >= semicolons.max(commas) => Ok(Delimiter::Tab),
        [_, semicolons, commas] if semicolons == commas && !numeric => Err(refuse(
            first_line,
            "the rows have both semicolons and commas; say which is the delimiter with --delimiter",
        )),
        [_, semicolons, commas] => {
            Ok(if semicolons >= commas { Delimiter::Semicolon } else { Delimiter::Comma })
        }
    }
}

/// Whether a field is a number or a failed try at one. A row with such a field is never a title.
fn looks_numeric(field: &str, hex: bool) -> bool {
    let mut words = field.split_whitespace();
    let digits = |word: &str| {
        let starts =
            word.trim_start_matches(['-', '+', '.', '\'', '(', '$']).starts_with(char::is_numeric);
        starts || hex && word.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    words.next().is_some_and(digits) && words.all(digits)
}

fn shown(fields: &[Cow<'_, str>]) -> String {
    excerpt(fields.join(" ").trim().as_bytes())
}

/// Skips the row that `--header` names, and returns its line and its text.
fn skip_header(
    rows: &mut Rows<'_>,
    delimiter: Delimiter,
    numeric: bool,
) -> Outcome<Option<(u64, String)>> {
    let Some(line) = rows.advance()? else { return Ok(None) };
    let text = shown(&rows.fields);
    // Under a title comes the real header, which a pool of strings would take for a row.
    let is_title = rows.fields.iter().skip(1).all(|field| field.trim().is_empty());
    if is_title && !numeric && delimiter != Delimiter::None {
        let cause = format!(
            "{text} names one column, so it may be a title; remove it, or name both columns"
        );
        return Err(refuse(line, cause));
    }
    Ok(Some((line, text)))
}

/// The rows of `text`, in the file's order.
pub fn read<L: Kind>(text: &str, format: Format) -> Outcome<Vec<(L::Datum, L::Datum)>> {
    read_with(text, format, L::NUMERIC, |key, value| {
        Ok((L::key(key, format.hex)?, L::value(value, format.hex)?))
    })
}

/// The same for any kind of entry, which `parse` makes of a key and a value.
pub fn read_with<T>(
    text: &str,
    format: Format,
    numeric: bool,
    parse: impl Fn(&[u8], &[u8]) -> Result<T, String>,
) -> Outcome<Vec<T>> {
    // A spreadsheet may name the delimiter in a first line of its own.
    let named = [Delimiter::Tab, Delimiter::Semicolon, Delimiter::Comma].into_iter().find_map(
        |delimiter| {
            let rest =
                text.strip_prefix("sep=")?.strip_prefix(char::from(delimiters(delimiter)[0]))?;
            rest.starts_with(['\r', '\n']).then(|| (delimiter, after_line_end(rest)))
        },
    );
    let (text, line) = named.map_or((text, 1), |(_, rest)| (rest, 2));
    let chosen = format.delimiter.or(named.map(|(delimiter, _)| delimiter));
    let delimiter = chosen.map_or_else(|| detect(text, line, numeric), Ok)?;

    let mut rows = Rows::new(text, line, delimiters(delimiter), numeric || format.hex);
    let header = if format.header { skip_header(&mut rows, delimiter, numeric)? } else { None };
    let mut all_spaced = !numeric && !format.hex;
    let (mut pairs, mut titles, mut width) = (Vec::new(), Vec::new(), None);
    while let Some(line) = rows.advance()? {
        let fields = &rows.fields[..];
        if numeric
            && pairs.is_empty()
            && !fields.iter().any(|field| looks_numeric(field, format.hex))
        {
            titles.push((line, shown(fields)));
            if titles.len() > MAX_TITLE {
                break;
            }
            continue;
        }
        // Spreadsheets pad every row to the same width with empty fields.
        let padded = numeric || *width.get_or_insert(fields.len()) == fields.len();
        let (key, value) = match fields {
            [key] if delimiter == Delimiter::None && !numeric => (key, ""),
            [key, value] => (key, &**value),
            [key, value, extra @ ..]
                if padded && extra.iter().all(|field| field.trim().is_empty()) =>
            {
                (key, &**value)
            }
            [only] => {
                let cause = format!(
                    "expected a key and a value with a tab, comma or semicolon between, as in the other rows, and found only {}",
                    excerpt(only.as_bytes())
                );
                return Err(refuse(line, cause));
            }
            _ => {
                let cause = format!(
                    "expected a key and a value, and found {} fields; quote a field that holds the delimiter",
                    fields.len()
                );
                return Err(refuse(line, cause));
            }
        };
        all_spaced &= value.starts_with(' ');
        let pair = parse(key.as_bytes(), value.as_bytes());
        pairs.push(pair.map_err(|cause| refuse(line, cause))?);
    }
    if let Some((line, text)) = header {
        notice(format!("skipped line {line} as the header: {text}"));
    }
    report(&titles, pairs.len(), delimiter == Delimiter::None && chosen.is_none())?;
    if all_spaced && !pairs.is_empty() {
        notice("every value starts with a space, which is kept");
    }
    Ok(pairs)
}

/// Says what was assumed.
fn report(titles: &[(u64, String)], rows: usize, keys_only: bool) -> Result<(), Failure> {
    match titles.first() {
        Some((line, text)) if rows == 0 => {
            return Err(refuse(
                *line,
                format!("{text} is not two numbers, and no numbers follow soon"),
            ));
        }
        _ => titles.iter().for_each(|(line, text)| {
            notice(format!("skipped line {line} as a header or title: {text}"))
        }),
    }
    if keys_only && rows > 0 {
        notice("the file has one column, so each line is a key with an empty value");
    }
    Ok(())
}
