//! A table's recorded types, and how their encodings read as text.
//!
//! A string or a number is itself, and bytes are hexadecimal. Tuples and arrays are JSON arrays.

use serde_json::Value as Json;

use crate::output::excerpt;

#[derive(Clone, Debug, PartialEq)]
pub enum Schema {
    Integer {
        bytes: usize,
        signed: bool,
    },
    Float {
        bytes: usize,
    },
    Bool,
    Text,
    Bytes,
    /// A tuple or an array.
    Parts(Vec<Schema>),
}

/// The keys or the values of a table.
pub struct Column {
    /// `None` if the stored bytes are shown in hexadecimal.
    schema: Option<Schema>,
    name: String,
    is_key: bool,
}

/// Longer arrays are shown in hexadecimal.
const MOST_PARTS: usize = 1024;

impl Schema {
    /// Takes a type's name from the start of `text`, if the command knows it.
    fn parse(text: &mut &str) -> Option<Self> {
        let skip =
            |text: &mut &str, start| text.strip_prefix(start).map(|rest| *text = rest).is_some();
        let word = |text: &mut &str| {
            let end =
                text.find(|letter: char| !letter.is_ascii_alphanumeric()).unwrap_or(text.len());
            let (word, rest) = text.split_at(end);
            *text = rest;
            word.to_owned()
        };
        if skip(text, "(") {
            let mut parts = Vec::new();
            while !skip(text, ")") {
                (parts.is_empty() || skip(text, ", ")).then_some(())?;
                parts.push(Self::parse(text)?);
            }
            return Some(Self::Parts(parts));
        }
        if skip(text, "[") {
            let part = Self::parse(text).filter(|_| skip(text, "; "))?;
            let len = word(text)
                .parse()
                .ok()
                .filter(|&len: &usize| len.saturating_mul(part.size()) <= MOST_PARTS)?;
            return skip(text, "]").then(|| Self::Parts(vec![part; len]));
        }
        let word = word(text);
        let bytes = word.get(1..).and_then(|bits| {
            ["8", "16", "32", "64", "128"].iter().position(|&known| known == bits)
        });
        match (&word[..], word.get(..1), bytes.map(|power| 1 << power)) {
            ("bool", ..) => Some(Self::Bool),
            ("str", ..) => Some(Self::Text),
            ("bytes", ..) => Some(Self::Bytes),
            (_, Some(sign @ ("u" | "i")), Some(bytes)) => {
                Some(Self::Integer { bytes, signed: sign == "i" })
            }
            (_, Some("f"), Some(bytes @ (4 | 8))) => Some(Self::Float { bytes }),
            _ => None,
        }
    }

    fn size(&self) -> usize {
        if let Self::Parts(parts) = self {
            parts.iter().map(Self::size).sum::<usize>().max(1)
        } else {
            1
        }
    }

    /// Takes one encoding from the start of `input`. Within parts, all but whole numbers that JSON
    /// can hold and booleans is quoted.
    fn show(&self, input: &mut &[u8], nested: bool) -> Option<String> {
        let mut number = |bytes| {
            Some(
                input
                    .split_off(..bytes)?
                    .iter()
                    .fold(0_u128, |sum, &byte| sum << 8 | u128::from(byte)),
            )
        };
        let text = match *self {
            Self::Integer { bytes, signed: false } => number(bytes)?.to_string(),
            Self::Integer { bytes, .. } => {
                (number(bytes)?.wrapping_sub(1 << (8 * bytes - 1)) as i128).to_string()
            }
            Self::Float { bytes: 4 } => format!("{:?}", f32::from_bits(number(4)? as u32)),
            Self::Float { .. } => format!("{:?}", f64::from_bits(number(8)? as u64)),
            Self::Bool => ["false", "true"].get(number(1)? as usize)?.to_string(),
            Self::Text => String::from_utf8(unescape(input)?).ok()?,
            Self::Bytes => hex::encode(unescape(input)?),
            Self::Parts(ref parts) => {
                let parts: Option<Vec<_>> =
                    parts.iter().map(|part| part.show(input, true)).collect();
                return Some(format!("[{}]", parts?.join(",")));
            }
        };
        let bare = matches!(self, Self::Integer { bytes: ..=8, .. } | Self::Bool);
        Some(if nested && !bare { Json::from(text).to_string() } else { text })
    }

    /// Appends the encoding of `text`. With `partial`, a tuple may lack its last parts.
    fn encode(&self, text: &str, partial: bool, output: &mut Vec<u8>) -> Option<()> {
        match *self {
            Self::Integer { bytes, signed } => {
                let half = 1_u128 << (8 * bytes - 1);
                let biased = match signed {
                    true => (text.trim().parse::<i128>().ok()? as u128).wrapping_add(half),
                    false => text.trim().parse().ok()?,
                };
                (biased / 2 < half).then(|| output.extend(&biased.to_be_bytes()[16 - bytes..]))?;
            }
            Self::Float { bytes: 4 } => {
                output.extend(text.trim().parse::<f32>().ok()?.to_be_bytes())
            }
            Self::Float { .. } => output.extend(text.trim().parse::<f64>().ok()?.to_be_bytes()),
            Self::Bool => output.push(text.trim().parse::<bool>().ok()?.into()),
            Self::Text => escape(text.as_bytes(), output),
            Self::Bytes => escape(&hex::decode(text.trim()).ok()?, output),
            Self::Parts(ref parts) => {
                let given: Vec<Json> =
                    if text.is_empty() { Vec::new() } else { serde_json::from_str(text).ok()? };
                (given.len() == parts.len() || partial && given.len() < parts.len())
                    .then_some(())?;
                for (part, given) in parts.iter().zip(given) {
                    part.encode(
                        &given.as_str().map_or_else(|| given.to_string(), String::from),
                        false,
                        output,
                    )?;
                }
            }
        }
        Some(())
    }
}

fn escape(bytes: &[u8], output: &mut Vec<u8>) {
    output.extend(
        bytes.iter().flat_map(|&byte| [byte, 0xff].into_iter().take(1 + usize::from(byte == 0))),
    );
    output.extend([0, 0]);
}

fn unescape(input: &mut &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let byte = *input.split_off_first()?;
        if byte == 0 && *input.split_off_first()? == 0 {
            return Some(bytes);
        }
        bytes.push(byte);
    }
}

impl Column {
    pub fn new(name: &str, is_key: bool, hex: bool) -> Self {
        let mut rest = name;
        let schema = Schema::parse(&mut rest).filter(|_| rest.is_empty() && !hex);
        // A value that is just a string has no mark of its end.
        Self {
            schema: schema.filter(|schema| is_key || *schema != Schema::Bytes),
            name: name.into(),
            is_key,
        }
    }

    fn is_bare_text(&self) -> bool {
        !self.is_key && self.schema == Some(Schema::Text)
    }

    /// `None` if the bytes are no encoding of the type.
    pub fn show(&self, mut bytes: &[u8]) -> Option<String> {
        match &self.schema {
            None => Some(hex::encode(bytes)),
            _ if self.is_bare_text() => String::from_utf8(bytes.into()).ok(),
            Some(schema) => schema.show(&mut bytes, false).filter(|_| bytes.is_empty()),
        }
    }

    /// With `partial`, as for a range's bound, a tuple may lack its last parts.
    pub fn encode(&self, text: &[u8], partial: bool) -> Result<Vec<u8>, String> {
        let mut bytes = Vec::new();
        let Some(schema) = &self.schema else {
            return hex::decode(text.trim_ascii())
                .map_err(|_| format!("{} is not pairs of hexadecimal digits", excerpt(text)));
        };
        let encoded = str::from_utf8(text).ok().and_then(|text| match self.is_bare_text() {
            true => Some(text.into()),
            false => schema.encode(text, partial, &mut bytes).map(|()| bytes),
        });
        let hint =
            if matches!(schema, Schema::Parts(_)) { "; write it as a JSON array" } else { "" };
        encoded.ok_or_else(|| {
            format!("{} is not a value of the type {}{hint}", excerpt(text), self.name)
        })
    }
}
