//! The keys or the values of a table, as text.

use super::{Schema, json};
use crate::output::excerpt;

pub struct Column {
    /// `None` if the command does not know the type.
    schema: Option<Schema>,
    name: String,
    is_key: bool,
    hex: bool,
}

impl Column {
    pub fn new(name: &str, is_key: bool, hex: bool) -> Self {
        Self { schema: Schema::of(name), name: name.into(), is_key, hex }
    }

    pub fn type_name(&self) -> &str {
        &self.name
    }

    /// `None` if the stored bytes are shown in hexadecimal.
    fn shown_as(&self) -> Option<&Schema> {
        self.schema.as_ref().filter(|_| !self.hex && !self.is_bare("bytes"))
    }

    /// Whether it is a value of just this type of string, which has no mark of its end.
    fn is_bare(&self, string: &str) -> bool {
        !self.is_key && self.name == string
    }

    /// Whether its text is a JSON document, which `--json` need not quote.
    pub fn is_document(&self) -> bool {
        self.shown_as() == Some(&Schema::Cbor)
    }

    /// `None` if the bytes are no encoding of the type.
    pub fn show(&self, mut bytes: &[u8]) -> Option<String> {
        match self.shown_as() {
            None => Some(hex::encode(bytes)),
            _ if self.is_bare("str") => String::from_utf8(bytes.into()).ok(),
            Some(schema) => schema.show(&mut bytes).filter(|_| bytes.is_empty()),
        }
    }

    /// As a part of a JSON object. `None` also if it would be hexadecimal.
    pub fn show_json(&self, mut bytes: &[u8]) -> Option<String> {
        let schema = self.shown_as()?;
        if self.is_bare("str") {
            return Some(json::quote(str::from_utf8(bytes).ok()?));
        }
        schema.show_json(&mut bytes).filter(|_| bytes.is_empty())
    }

    pub fn encode_json(&self, value: &str) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        let encoded = match self.shown_as() {
            Some(schema) if !self.is_bare("str") => schema.encode_json(value, &mut bytes),
            _ => {
                let text = json::unquote(value).ok_or_else(|| self.refusal(value.as_bytes()))?;
                return self.encode(text.as_bytes());
            }
        };
        encoded.map(|()| bytes).ok_or_else(|| self.refusal(value.as_bytes()))
    }

    fn refusal(&self, text: &[u8]) -> String {
        let hint = self.schema.as_ref().map_or("", Schema::hint);
        format!("{} is not a value of the type {}{hint}", excerpt(text), self.name)
    }

    /// Whether the bytes are an encoding of the type, as far as the command knows.
    pub fn decodes(&self, bytes: &[u8]) -> bool {
        Self::new(&self.name, self.is_key, false).show(bytes).is_some()
    }

    pub fn encode(&self, text: &[u8]) -> Result<Vec<u8>, String> {
        self.encode_parts(text, false)
    }

    /// As `encode`, but a tuple may lack its last parts.
    pub fn encode_bound(&self, text: &[u8]) -> Result<Vec<u8>, String> {
        self.encode_parts(text, true)
    }

    /// As `encode_bound`, and where the whole key is a string or a list, that may go on.
    pub fn encode_prefix(&self, text: &[u8]) -> Result<Vec<u8>, String> {
        let mut bytes = self.encode_bound(text)?;
        bytes.truncate(bytes.len() - self.shown_as().map_or(0, Schema::end_mark_bytes));
        Ok(bytes)
    }

    fn encode_parts(&self, text: &[u8], partial: bool) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        let Some(schema) = self.shown_as() else {
            return hex::decode(text.trim_ascii())
                .map_err(|_| format!("{} is not pairs of hexadecimal digits", excerpt(text)));
        };
        let encoded = str::from_utf8(text).ok().and_then(|text| match self.is_bare("str") {
            true => Some(text.into()),
            false => schema.encode(text, partial, &mut bytes).map(|()| bytes),
        });
        encoded.ok_or_else(|| self.refusal(text))
    }

    /// Gives the integer's size, and whether it has a sign.
    fn integer(&self) -> Result<(usize, bool), String> {
        match self.schema {
            Some(Schema::Integer { bytes, signed }) => Ok((bytes, signed)),
            _ => Err(format!("`add` needs a table of integers, and this has {}", self.name)),
        }
    }

    pub fn require_integer(&self) -> Result<(), String> {
        self.integer().map(drop)
    }

    /// The encoding of an integer plus `delta`, where an absent one is 0.
    pub fn sum(&self, old: Option<&[u8]>, delta: i128) -> Result<Vec<u8>, String> {
        let (bytes, signed) = self.integer()?;
        // The encoding is the number plus a bias, so one adds to it as it is.
        let half = 1_u128 << (8 * bytes - 1);
        let biased = match old {
            Some(old) => old.iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte)),
            None if signed => half,
            None => 0,
        };
        let sum = biased.checked_add_signed(delta).filter(|sum| sum / 2 < half);
        let sum = sum.ok_or_else(|| format!("the sum is out of range for {}", self.name))?;
        Ok(sum.to_be_bytes()[16 - bytes..].into())
    }
}
