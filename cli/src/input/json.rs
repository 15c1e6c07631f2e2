//! JSON lines, or one JSON array or object of entries. A number keeps its digits.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Deserializer, from_str};

use super::csv::{line_ends, split_line};
use super::{Parse, Wanted, refuse};
use crate::failure::Outcome;
use crate::output::{excerpt, notice};

type Object<'a> = BTreeMap<String, &'a RawValue>;

fn is_nested(value: &RawValue) -> bool {
    value.get().starts_with(['[', '{'])
}

/// Whether the text starts with an object, or with an array that can hold an entry, alone on its lines.
pub fn starts(text: &str) -> bool {
    let mut values = Deserializer::from_str(text).into_iter::<&RawValue>();
    let Some(Ok(first)) = values.next() else { return false };
    let holds_entry = match from_str::<Vec<&RawValue>>(first.get()) {
        Ok(parts) => parts.len() >= 2 || parts.first().is_some_and(|part| is_nested(part)),
        Err(_) => from_str::<Object<'_>>(first.get()).is_ok_and(|fields| !fields.is_empty()),
    };
    holds_entry && split_line(&text[values.byte_offset()..]).0.trim().is_empty()
}

/// A string's text, or anything else as it is written.
fn text_of(value: &RawValue) -> Result<String, String> {
    match value.get() {
        "null" => Err("a key or value is null".into()),
        quoted if quoted.starts_with('"') => {
            from_str(quoted).map_err(|error| format!("a string is not valid JSON: {error}"))
        }
        other => Ok(other.into()),
    }
}

/// The entries in one value. Only a file's `only` object may be a whole map.
fn pairs(
    value: &RawValue,
    columns: Option<&[String; 2]>,
    only: bool,
) -> Result<Vec<[String; 2]>, String> {
    let choose = "choose two with --columns KEY,VALUE";
    if let Ok(parts) = from_str::<Vec<&RawValue>>(value.get()) {
        let part = |name: &String| {
            let part = name.parse().ok().and_then(|number: usize| parts.get(number - 1));
            text_of(part.ok_or_else(|| format!("the array has no part {name}"))?)
        };
        return match (columns, &parts[..]) {
            (Some([key, value]), _) => Ok(vec![[part(key)?, part(value)?]]),
            (None, [key, value]) => Ok(vec![[text_of(key)?, text_of(value)?]]),
            _ => Err(format!("the JSON array has {} parts; {choose}", parts.len())),
        };
    }
    let fields: Object<'_> = from_str(value.get()).map_err(|_| {
        format!("expected a JSON object or array, and found {}", excerpt(value.get().as_bytes()))
    })?;
    let field = |name: &str| {
        text_of(
            fields
                .get(name)
                .ok_or_else(|| format!("the object has no field {}", excerpt(name.as_bytes())))?,
        )
    };
    let has = |name| fields.contains_key(name);
    match columns {
        Some([key, value]) => Ok(vec![[field(key)?, field(value)?]]),
        None if fields.len() == 2 && has("key") && has("value") => {
            Ok(vec![[field("key")?, field("value")?]])
        }
        None if fields.len() == 1 || only && !(has("key") && has("value")) => {
            // An object that is spread over lines is no line of JSON Lines.
            if fields.len() > 1 && !value.get().contains(['\r', '\n']) {
                notice(format_args!(
                    "the file has one object, so each of its fields is an entry; if it is one record, {choose}"
                ));
            }
            fields.iter().map(|(key, value)| Ok([key.clone(), text_of(value)?])).collect()
        }
        None => {
            let names = fields.keys().map(String::as_str).collect::<Vec<_>>().join(",");
            Err(format!("the JSON object has the fields {}; {choose}", excerpt(names.as_bytes())))
        }
    }
}

pub fn read<T>(
    text: &str,
    first: u64,
    columns: Option<&[String; 2]>,
    wanted: Wanted,
    parse: Parse<'_, T>,
) -> Outcome<Vec<T>> {
    let mut values = Deserializer::from_str(text)
        .into_iter::<&RawValue>()
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| {
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            refuse(
                first + error.line().max(1) as u64 - 1,
                format_args!("this is not valid JSON: {cause}"),
            )
        })?;
    let only = values.len() == 1;
    let list = values
        .first()
        .filter(|_| only)
        .and_then(|value| from_str::<Vec<&RawValue>>(value.get()).ok());
    let list = list.filter(|parts| parts.iter().all(|part| is_nested(part)));
    let only = only && list.is_none();
    values = list.unwrap_or(values);

    let (mut entries, mut alone) = (Vec::new(), None);
    for value in values {
        let line =
            || first + line_ends(&text[..value.get().as_ptr().addr() - text.as_ptr().addr()]);
        for [key, value] in pairs(value, columns, only).map_err(|cause| refuse(line(), cause))? {
            entries.push(
                parse(key.as_bytes(), value.as_bytes(), wanted.hex)
                    .map_err(|cause| refuse(line(), cause))?,
            );
        }
        // A record that has lost a field must not pass for `{KEY: VALUE}`.
        let fields = from_str::<Object<'_>>(value.get()).map(|fields| fields.len());
        if let Ok(fields) = fields
            && columns.is_none()
            && *alone.get_or_insert(fields == 1) != (fields == 1)
        {
            return Err(refuse(line(), "this object has other fields than the first"));
        }
    }
    Ok(entries)
}
