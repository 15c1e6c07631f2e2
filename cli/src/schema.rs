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
    /// `None` if the command does not know the type.
    schema: Option<Schema>,
    name: String,
    is_key: bool,
    hex: bool,
}

/// Longer arrays are shown in hexadecimal.
const MOST_PARTS: usize = 1024;

impl Schema {
    fn of(mut name: &str) -> Option<Self> {
        Self::parse(&mut name).filter(|_| name.is_empty())
    }

    fn is_key(&self) -> bool {
        match self {
            Self::Float { .. } => false,
            Self::Parts(parts) => parts.iter().all(Self::is_key),
            _ => true,
        }
    }

    fn end_mark_bytes(&self) -> usize {
        if matches!(self, Self::Text | Self::Bytes) { 2 } else { 0 }
    }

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

/// A type's name as the library spells it. One that the command does not know may be a slip, and is
/// taken only with `hex`.
pub fn spell_type(given: &str, is_key: bool, hex: bool) -> Result<String, String> {
    let bare: String = given.split_whitespace().collect();
    let spelled = bare.replace(',', ", ").replace(';', "; ").replace(':', ": ");
    let is_opaque = ["postcard<", "plain<"].iter().any(|start| spelled.starts_with(start));
    match Schema::of(&spelled) {
        Some(schema) if is_key && !schema.is_key() => Err(format!("{spelled} cannot be a key")),
        Some(_) => Ok(spelled),
        None if hex && !bare.is_empty() || is_opaque && !is_key => Ok(given.into()),
        None => Err(format!(
            "{} is no type that the command knows, such as u64, str, bytes or (i32, str); a program's own type needs --hex",
            excerpt(given.as_bytes())
        )),
    }
}

impl Column {
    pub fn new(name: &str, is_key: bool, hex: bool) -> Self {
        Self { schema: Schema::of(name), name: name.into(), is_key, hex }
    }

    pub fn type_name(&self) -> &str {
        &self.name
    }

    /// `None` if the stored bytes are shown in hexadecimal. A value that is just a string has no mark
    /// of its end.
    fn shown_as(&self) -> Option<&Schema> {
        self.schema
            .as_ref()
            .filter(|&schema| !self.hex && (self.is_key || *schema != Schema::Bytes))
    }

    fn is_bare_text(&self) -> bool {
        !self.is_key && self.schema == Some(Schema::Text)
    }

    /// `None` if the bytes are no encoding of the type.
    pub fn show(&self, mut bytes: &[u8]) -> Option<String> {
        match self.shown_as() {
            None => Some(hex::encode(bytes)),
            _ if self.is_bare_text() => String::from_utf8(bytes.into()).ok(),
            Some(schema) => schema.show(&mut bytes, false).filter(|_| bytes.is_empty()),
        }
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

    /// As `encode_bound`, and where the whole key is a string, that may go on.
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
