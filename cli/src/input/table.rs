//! A table of keys and values: finds its delimiter and its header, and reads its rows.

use std::borrow::Cow;

use super::csv::{Rows, after_line_end};
use super::headers::{self, MAX_TITLE, looks_numeric, shown};
use super::{Parse, Wanted, refuse};
use crate::args::{Delimiter, Reading};
use crate::failure::{Failure, Outcome};
use crate::output::{excerpt, notice};

const CANDIDATES: &[u8; 3] = b"\t;,";
/// How many rows decide the delimiter. All rows must then agree with it.
const SAMPLE: usize = 1000;

/// The delimiter that the most rows have. A tab wins a tie, as `dump` writes tabs and leaves commas.
fn detect(text: &str, first_line: u64, numeric: bool) -> Outcome<Delimiter> {
    let (mut counts, mut total, mut spaced) = ([0; 3], 0, 0);
    // A well-formed TSV row may hold `,"`, which is no quote to a reader that knows it is TSV.
    let mut tabbed = Rows::new(text, first_line, b"\t", true);
    if matches!(tabbed.advance(), Ok(Some(_))) && tabbed.seen[0] {
        let mut rest =
            std::iter::from_fn(|| tabbed.advance().ok().flatten().map(|_| tabbed.seen[0]));
        if rest.by_ref().take(SAMPLE).all(|seen| seen) {
            return Ok(Delimiter(Some(b'\t')));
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
        [0, 0, 0] => Ok(Delimiter(None)),
        [tabs, semicolons, commas] if tabs >= semicolons.max(commas) => Ok(Delimiter(Some(b'\t'))),
        [_, semicolons, commas] if semicolons == commas && !numeric => Err(refuse(
            first_line,
            "the rows have both semicolons and commas; say which is the delimiter with --delimiter",
        )),
        [_, semicolons, commas] => {
            Ok(if semicolons >= commas { Delimiter(Some(b';')) } else { Delimiter(Some(b',')) })
        }
    }
}

/// Advice for a file whose first lines all have a sign that is not taken for a delimiter unasked.
fn advice(text: &str) -> Option<String> {
    let lines =
        text.split(['\r', '\n']).filter(|line| !line.trim().is_empty() && !line.starts_with('#'));
    let keys: Vec<_> =
        lines.take(SAMPLE).filter_map(|line| line.split(['\t', ';', ',']).next()).collect();
    let is_pair = |key: &str, sign: &str| {
        key.trim_end_matches(sign).contains(sign) || key.ends_with(sign) && !key.ends_with("==")
    };
    let all_have = |sign: &&str| {
        keys.iter().all(|key| is_pair(key, sign)) && keys.iter().any(|key| !key.ends_with(*sign))
    };
    let sign = ["=", "|", ": "].into_iter().find(all_have)?.trim();
    let option = if sign == "|" { "'|'" } else { sign };
    Some(format!("if the lines are KEY{sign}VALUE, pass --delimiter {option}"))
}

/// The key and the value of a row that should have no others.
fn only_pair<'a>(
    fields: &'a [Cow<'_, str>],
    keys_only: bool,
    padded: bool,
) -> Result<(&'a str, &'a str), String> {
    match fields {
        [key] if keys_only => Ok((key, "")),
        [key, value] => Ok((key, value)),
        [key, value, extra @ ..] if padded && extra.iter().all(|field| field.trim().is_empty()) => {
            Ok((key, value))
        }
        [only] => Err(format!(
            "expected a key and a value with the delimiter between, as in the other rows, and found only {}; --skip N skips a title",
            excerpt(only.as_bytes())
        )),
        _ => Err(format!(
            "expected a key and a value, and found {} fields; choose two with --columns KEY,VALUE, or quote a field that holds the delimiter",
            fields.len()
        )),
    }
}

/// The two chosen fields of a row that should have `width`, or empty ones beyond.
fn chosen_pair<'a>(
    fields: &'a [Cow<'_, str>],
    [key, value]: [usize; 2],
    width: usize,
) -> Result<(&'a str, &'a str), String> {
    if fields.len() < width || fields[width..].iter().any(|field| !field.trim().is_empty()) {
        return Err(format!(
            "this row has {} fields, and the first has {width}; quote a field that holds the delimiter",
            fields.len()
        ));
    }
    let pair = fields.get(key).zip(fields.get(value)).map(|(key, value)| (&**key, &**value));
    pair.ok_or_else(|| {
        format!(
            "there is no column {}: the row has {width}; --skip N skips a title",
            key.max(value) + 1
        )
    })
}

/// The rows of `text`, which starts on `line`, in the file's order.
pub fn read<T>(
    text: &str,
    line: u64,
    reading: &Reading,
    wanted: Wanted,
    parse: Parse<'_, T>,
) -> Outcome<Vec<T>> {
    // A spreadsheet may name the delimiter in a first line of its own.
    let named = CANDIDATES.iter().find_map(|&delimiter| {
        let rest = text.strip_prefix("sep=")?.strip_prefix(char::from(delimiter))?;
        rest.starts_with(['\r', '\n']).then(|| (Delimiter(Some(delimiter)), after_line_end(rest)))
    });
    let (text, line) = named.map_or((text, line), |(_, rest)| (rest, line + 1));
    let chosen = reading.delimiter.or(named.map(|(delimiter, _)| delimiter));
    let read = chosen.map_or_else(|| detect(text, line, wanted.numeric), Ok).and_then(
        |Delimiter(delimiter)| {
            let rows = Rows::new(text, line, delimiter.as_slice(), wanted.numeric || wanted.hex);
            let pairs = read_rows(rows, reading, wanted, parse)?;
            if delimiter.is_none() && chosen.is_none() && !pairs.is_empty() {
                notice("the file has one column, so each line is a key with an empty value");
            }
            Ok(pairs)
        },
    );
    match (read, advice(text).filter(|_| chosen.is_none())) {
        (Err(Failure::Usage(cause)), Some(advice)) => {
            Err(Failure::Usage(format!("{cause}; {advice}")))
        }
        (read, advice) => read.inspect(|_| advice.into_iter().for_each(notice)),
    }
}

fn read_rows<T>(
    mut rows: Rows<'_>,
    reading: &Reading,
    Wanted { numeric, hex }: Wanted,
    parse: Parse<'_, T>,
) -> Outcome<Vec<T>> {
    let numbers = |[key, value]: &[String; 2]| {
        Some([key.parse::<usize>().ok()? - 1, value.parse::<usize>().ok()? - 1])
    };
    let (header, columns) =
        match reading.columns.as_ref().map(|columns| numbers(columns).ok_or(columns)).transpose() {
            Err(names) => headers::find(&mut rows, names)
                .map(|(header, places)| (Some(header), Some(places)))?,
            Ok(places) if reading.header => (headers::skip(&mut rows, !numeric)?, places),
            Ok(places) => (None, places),
        };
    let (start, mut all_spaced) = (rows.clone(), !numeric && !hex);
    let (mut pairs, mut titles) = (Vec::new(), Vec::new());
    let mut width =
        header.as_ref().filter(|_| columns.is_some() && !numeric).map(|header| header.1.len());
    while let Some(line) = rows.advance()? {
        let fields = &rows.fields[..];
        if numeric && pairs.is_empty() && !fields.iter().any(|field| looks_numeric(field, hex)) {
            titles.push((line, shown(fields)));
            if titles.len() > MAX_TITLE {
                break;
            }
            continue;
        }
        // Spreadsheets pad every row to the same width with empty fields.
        let width = *width.get_or_insert(fields.len());
        let pair = match columns {
            Some(columns) => chosen_pair(fields, columns, width),
            None => only_pair(
                fields,
                rows.delimiters.is_empty() && !numeric,
                numeric || width == fields.len(),
            ),
        };
        let (key, value) = pair.map_err(|cause| refuse(line, cause))?;
        all_spaced &= value.starts_with(' ');
        pairs.push(
            parse(key.as_bytes(), value.as_bytes(), hex).map_err(|cause| refuse(line, cause))?,
        );
    }
    match header {
        Some((line, fields)) => {
            notice(format!("skipped line {line} as the header: {}", shown(&fields)))
        }
        None if !numeric && !hex => headers::warn(&start),
        None => {}
    }
    report(&titles, pairs.len())?;
    if all_spaced && !pairs.is_empty() {
        notice("every value starts with a space, which is kept");
    }
    Ok(pairs)
}

/// Says what was assumed.
fn report(titles: &[(u64, String)], rows: usize) -> Outcome {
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
    Ok(())
}
