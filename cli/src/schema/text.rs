//! Each type's encoding as text, and back.
//!
//! A type that has parts is JSON. Within that, all but booleans and whole numbers of up to 64 bits is a
//! string that holds its text.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::time::{self, SECOND};
use super::{Schema, cbor, json};
use crate::kind::without_zero_decimals;

fn take_number(input: &mut &[u8], bytes: usize) -> Option<u128> {
    Some(input.split_off(..bytes)?.iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte)))
}

fn take_flag(input: &mut &[u8]) -> Option<bool> {
    [false, true].get(take_number(input, 1)? as usize).copied()
}

fn put_number(number: u128, bytes: usize, output: &mut Vec<u8>) {
    output.extend(&number.to_be_bytes()[16 - bytes..]);
}

fn top_bit(bytes: usize) -> u128 {
    1 << (8 * bytes - 1)
}

/// Seconds, whose encoding is `bias` more, and nanoseconds.
fn take_nanos(input: &mut &[u8], bias: u128) -> Option<i128> {
    let seconds = take_number(input, 8)? as i128 - bias as i128;
    let nanos = take_number(input, 4)? as i128;
    (nanos < SECOND).then_some(seconds * SECOND + nanos)
}

fn put_nanos(nanos: i128, bias: u128, output: &mut Vec<u8>) -> Option<()> {
    output.extend(u64::try_from(nanos.div_euclid(SECOND) + bias as i128).ok()?.to_be_bytes());
    put_number(nanos.rem_euclid(SECOND) as u128, 4, output);
    Some(())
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
        if byte == 0 {
            match input.split_off_first()? {
                0 => return Some(bytes),
                0xff => {}
                _ => return None,
            }
        }
        bytes.push(byte);
    }
}

fn show_float(input: &mut &[u8], bytes: usize, total: bool) -> Option<String> {
    let (stored, top) = (take_number(input, bytes)?, top_bit(bytes));
    let bits = match total {
        false => stored,
        true if stored >= top => stored - top,
        true => !stored,
    };
    Some(match bytes {
        4 => format!("{:?}", f32::from_bits(bits as u32)),
        _ => format!("{:?}", f64::from_bits(bits as u64)),
    })
}

fn encode_float(text: &str, bytes: usize, total: bool, output: &mut Vec<u8>) -> Option<()> {
    let bits = match bytes {
        4 => u128::from(text.parse::<f32>().ok()?.to_bits()),
        _ => u128::from(text.parse::<f64>().ok()?.to_bits()),
    };
    let stored = match total {
        false => bits,
        true if bits < top_bit(bytes) => bits + top_bit(bytes),
        true => !bits,
    };
    put_number(stored, bytes, output);
    Some(())
}

fn show_ip(input: &mut &[u8], version: Option<u8>) -> Option<String> {
    match version.or_else(|| input.split_off_first().copied())? {
        4 => Some(Ipv4Addr::from_bits(take_number(input, 4)? as u32).to_string()),
        6 => Some(Ipv6Addr::from_bits(take_number(input, 16)?).to_string()),
        _ => None,
    }
}

fn encode_ip(text: &str, version: Option<u8>, output: &mut Vec<u8>) -> Option<()> {
    let (found, octets) = match text.parse().ok()? {
        IpAddr::V4(address) => (4, address.octets().to_vec()),
        IpAddr::V6(address) => (6, address.octets().to_vec()),
    };
    match version {
        None => output.push(found),
        Some(version) if version == found => {}
        Some(_) => return None,
    }
    output.extend(octets);
    Some(())
}

fn show_uuid(bytes: &[u8]) -> String {
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes[group])).join("-")
}

impl Schema {
    /// Whether its text is JSON as it is.
    fn is_json(&self) -> bool {
        match self {
            Self::Reverse(inner) => inner.is_json(),
            Self::Integer { bytes: ..=8, .. } | Self::Bool | Self::Cbor => true,
            Self::Option(_) | Self::List(_) | Self::Parts(_) | Self::Struct(..) => true,
            _ => false,
        }
    }

    /// Whether its JSON may be `null` or a string that is not its text. An option of such a type has its
    /// content in brackets.
    fn may_be_null(&self) -> bool {
        match self {
            Self::Reverse(inner) => inner.may_be_null(),
            other => matches!(other, Self::Option(_) | Self::Cbor),
        }
    }

    pub fn show_json(&self, input: &mut &[u8]) -> Option<String> {
        let text = self.show(input)?;
        Some(if self.is_json() { text } else { json::quote(&text) })
    }

    pub fn encode_json(&self, value: &str, output: &mut Vec<u8>) -> Option<()> {
        match self.may_be_null() {
            true => self.encode(value, false, output),
            false => self.encode(&json::unquote(value)?, false, output),
        }
    }

    /// Takes one encoding from the start of `input`.
    pub fn show(&self, input: &mut &[u8]) -> Option<String> {
        Some(match self {
            &Self::Integer { bytes, signed: false } => take_number(input, bytes)?.to_string(),
            &Self::Integer { bytes, signed: true } => {
                (take_number(input, bytes)?.wrapping_sub(top_bit(bytes)) as i128).to_string()
            }
            &Self::Float { bytes, total } => show_float(input, bytes, total)?,
            Self::Bool => take_flag(input)?.to_string(),
            Self::Char => char::from_u32(take_number(input, 4)? as u32)?.into(),
            Self::Text => String::from_utf8(unescape(input)?).ok()?,
            Self::Bytes => hex::encode(unescape(input)?),
            Self::Duration => time::show_seconds(take_nanos(input, 0)?),
            Self::Time => time::show_time(take_nanos(input, top_bit(8))?),
            &Self::Ip(version) => show_ip(input, version)?,
            Self::Uuid => show_uuid(input.split_off(..16)?),
            Self::Cbor => cbor::show(input)?,
            Self::Option(inner) => match take_flag(input)? {
                false => "null".into(),
                true if inner.may_be_null() => json::array(&[inner.show_json(input)?]),
                true => inner.show_json(input)?,
            },
            Self::List(item) => {
                let mut items = Vec::new();
                while take_flag(input)? {
                    items.push(item.show_json(input)?);
                }
                json::array(&items)
            }
            Self::Reverse(inner) => {
                let inverted: Vec<_> = input.iter().map(|byte| !byte).collect();
                let mut rest = &inverted[..];
                let text = inner.show(&mut rest)?;
                input.split_off(..inverted.len() - rest.len())?;
                text
            }
            Self::Parts(parts) => json::array(&show_parts(parts, input)?),
            Self::Struct(names, parts) => json::object(
                names.iter().map(|name| json::quote(name)).zip(show_parts(parts, input)?),
            ),
            Self::Enum(variants) => variants.get(take_number(input, 1)? as usize)?.clone(),
        })
    }

    /// Appends the encoding of `text`. With `partial`, a tuple or a struct may lack its last parts.
    pub fn encode(&self, text: &str, partial: bool, output: &mut Vec<u8>) -> Option<()> {
        let trimmed = text.trim();
        match self {
            &Self::Integer { bytes, signed } => {
                let digits = without_zero_decimals(trimmed);
                let biased = match signed {
                    true => (digits.parse::<i128>().ok()? as u128).wrapping_add(top_bit(bytes)),
                    false => digits.parse().ok()?,
                };
                (biased / 2 < top_bit(bytes)).then(|| put_number(biased, bytes, output))?;
            }
            &Self::Float { bytes, total } => encode_float(trimmed, bytes, total, output)?,
            Self::Bool => output.push(trimmed.parse::<bool>().ok()?.into()),
            Self::Char => put_number(text.parse::<char>().ok()?.into(), 4, output),
            Self::Text => escape(text.as_bytes(), output),
            Self::Bytes => escape(&hex::decode(trimmed).ok()?, output),
            Self::Duration => put_nanos(time::parse_seconds(trimmed)?, 0, output)?,
            Self::Time => put_nanos(time::parse_time(trimmed)?, top_bit(8), output)?,
            &Self::Ip(version) => encode_ip(trimmed, version, output)?,
            Self::Uuid => {
                let bytes = hex::decode(trimmed.replace('-', "")).ok()?;
                output.extend(<[u8; 16]>::try_from(bytes).ok()?);
            }
            Self::Cbor => cbor::encode(text, output)?,
            Self::Option(_) if trimmed == "null" => output.push(0),
            Self::Option(inner) => {
                output.push(1);
                match inner.may_be_null() {
                    true => encode_parts(self.parts(), &json::items(text)?, false, output)?,
                    false => inner.encode_json(json::value(text)?, output)?,
                }
            }
            Self::List(item) => {
                for value in json::items(text)? {
                    output.push(1);
                    item.encode_json(value, output)?;
                }
                output.push(0);
            }
            Self::Reverse(inner) => {
                let start = output.len();
                inner.encode(text, partial, output)?;
                output[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
            Self::Struct(names, parts) if trimmed.starts_with('{') => {
                let given = json::fields(text)?;
                let find = |name: &String| {
                    given.iter().find(|field| field.0 == *name).map(|field| field.1)
                };
                let values =
                    names.get(..given.len())?.iter().map(find).collect::<Option<Vec<_>>>()?;
                encode_parts(parts, &values, partial, output)?;
            }
            Self::Parts(parts) | Self::Struct(_, parts) => {
                let values = if text.is_empty() { Vec::new() } else { json::items(text)? };
                encode_parts(parts, &values, partial, output)?;
            }
            Self::Enum(variants) => {
                output.push(variants.iter().position(|name| name == trimmed)?.try_into().ok()?);
            }
        }
        Some(())
    }

    /// How to write it, where its name does not tell.
    pub fn hint(&self) -> &'static str {
        match self {
            Self::Reverse(inner) => inner.hint(),
            Self::Parts(_) | Self::List(_) => "; write it as a JSON array",
            Self::Struct(..) => "; write it as a JSON object",
            Self::Option(_) | Self::Cbor => "; write it as JSON, with a string in quotes",
            Self::Duration => "; write seconds, such as 1.5",
            Self::Time => "; write it as 2024-03-01T12:00:00Z, or as @ and the seconds since 1970",
            _ => "",
        }
    }
}

fn show_parts(parts: &[Schema], input: &mut &[u8]) -> Option<Vec<String>> {
    parts.iter().map(|part| part.show_json(input)).collect()
}

fn encode_parts(
    parts: &[Schema],
    values: &[&str],
    partial: bool,
    output: &mut Vec<u8>,
) -> Option<()> {
    if values.len() > parts.len() || !partial && values.len() < parts.len() {
        return None;
    }
    parts.iter().zip(values).try_for_each(|(part, value)| part.encode_json(value, output))
}
