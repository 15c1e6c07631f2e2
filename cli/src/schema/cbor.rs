//! CBOR as JSON, and back.
//!
//! What JSON lacks is an object of one field: `{"$bytes":"00ff"}`, `{"$float":"NaN"}`,
//! `{"$map":[[1,"a"]]}` for keys that are not strings, and `{"$tag":[1,0]}`.

use ciborium_ll::{Decoder, Encoder, Header, simple, tag};

use super::json;

/// The library reads no deeper.
const MAX_DEPTH: usize = 256;

fn special(name: &str, value: String) -> String {
    json::object([(json::quote(name), value)])
}

/// Takes one value from the start of `input`.
pub fn show(input: &mut &[u8]) -> Option<String> {
    show_within(input, MAX_DEPTH)
}

fn pull(input: &mut &[u8]) -> Option<Header> {
    Decoder::from(input).pull().ok()
}

fn show_within(input: &mut &[u8], depth: usize) -> Option<String> {
    let next = |input: &mut &[u8]| show_within(input, depth.checked_sub(1)?);
    Some(match pull(input)? {
        Header::Positive(number) => number.to_string(),
        Header::Negative(number) => (!i128::from(number)).to_string(),
        Header::Float(number) if number.is_finite() => format!("{number:?}"),
        Header::Float(number) => special("$float", json::quote(&number.to_string())),
        Header::Simple(simple::FALSE) => "false".into(),
        Header::Simple(simple::TRUE) => "true".into(),
        Header::Simple(simple::NULL) => "null".into(),
        Header::Text(len) => json::quote(str::from_utf8(input.split_off(..len?)?).ok()?),
        Header::Bytes(len) => {
            special("$bytes", json::quote(&hex::encode(input.split_off(..len?)?)))
        }
        Header::Array(len) => {
            json::array(&(0..len?).map(|_| next(input)).collect::<Option<Vec<_>>>()?)
        }
        Header::Map(len) => {
            show_map((0..len?).map(|_| Some((next(input)?, next(input)?))).collect::<Option<_>>()?)
        }
        Header::Tag(tag) => match show_big(tag, input) {
            Some((digits, rest)) => {
                *input = rest;
                digits
            }
            None => special("$tag", json::array(&[tag.to_string(), next(input)?])),
        },
        Header::Simple(_) | Header::Break => return None,
    })
}

/// An integer of up to 128 bits, and what follows it.
fn show_big(tag: u64, mut input: &[u8]) -> Option<(String, &[u8])> {
    let Header::Bytes(Some(len @ ..=16)) = pull(&mut input)? else { return None };
    let number = input.split_off(..len)?.iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte));
    match tag {
        tag::BIGPOS => Some((number.to_string(), input)),
        tag::BIGNEG => Some(((!i128::try_from(number).ok()?).to_string(), input)),
        _ => None,
    }
}

fn show_map(entries: Vec<(String, String)>) -> String {
    let looks_special = matches!(&entries[..], [(only, _)] if only.starts_with("\"$"));
    if !looks_special && entries.iter().all(|(key, _)| key.starts_with('"')) {
        return json::object(entries);
    }
    let pairs: Vec<_> =
        entries.into_iter().map(|pair| json::array(&<[_; 2]>::from(pair))).collect();
    special("$map", json::array(&pairs))
}

pub fn encode(text: &str, output: &mut Vec<u8>) -> Option<()> {
    encode_within(json::value(text)?, MAX_DEPTH, output)
}

fn push(header: Header, output: &mut Vec<u8>) -> Option<()> {
    Encoder::from(output).push(header).ok()
}

fn push_text(text: &str, output: &mut Vec<u8>) -> Option<()> {
    Encoder::from(output).text(text, None).ok()
}

fn push_bytes(bytes: &[u8], output: &mut Vec<u8>) -> Option<()> {
    Encoder::from(output).bytes(bytes, None).ok()
}

fn encode_within(value: &str, depth: usize, output: &mut Vec<u8>) -> Option<()> {
    match value.as_bytes().first()? {
        b'f' => push(Header::Simple(simple::FALSE), output),
        b't' => push(Header::Simple(simple::TRUE), output),
        b'n' => push(Header::Simple(simple::NULL), output),
        b'"' => push_text(&json::unquote(value)?, output),
        b'[' => {
            let items = json::items(value)?;
            push(Header::Array(Some(items.len())), output)?;
            items.iter().try_for_each(|item| encode_within(item, depth.checked_sub(1)?, output))
        }
        b'{' => encode_object(&json::fields(value)?, depth.checked_sub(1)?, output),
        _ if value.contains(['.', 'e', 'E']) => push(
            Header::Float(value.parse().ok().filter(|number: &f64| number.is_finite())?),
            output,
        ),
        _ => encode_integer(value, output),
    }
}

fn encode_integer(digits: &str, output: &mut Vec<u8>) -> Option<()> {
    let (is_negative, magnitude) = match digits.parse::<i128>() {
        Ok(number @ ..0) => (true, !number as u128),
        Ok(number) => (false, number as u128),
        Err(_) => (false, digits.parse().ok()?),
    };
    match u64::try_from(magnitude) {
        Ok(small) if is_negative => push(Header::Negative(small), output),
        Ok(small) => push(Header::Positive(small), output),
        Err(_) => {
            push(Header::Tag(if is_negative { tag::BIGNEG } else { tag::BIGPOS }), output)?;
            push_bytes(&magnitude.to_be_bytes()[magnitude.leading_zeros() as usize / 8..], output)
        }
    }
}

fn encode_object(fields: &[(String, &str)], depth: usize, output: &mut Vec<u8>) -> Option<()> {
    let pair = |array| <[&str; 2]>::try_from(json::items(array)?).ok();
    let only = if let [(name, value)] = fields { Some((&name[..], *value)) } else { None };
    match only {
        Some(("$bytes", digits)) => push_bytes(&hex::decode(json::unquote(digits)?).ok()?, output),
        Some(("$float", text)) => push(Header::Float(json::unquote(text)?.parse().ok()?), output),
        Some(("$tag", both)) => {
            let [tag, value] = pair(both)?;
            push(Header::Tag(tag.parse().ok()?), output)?;
            encode_within(value, depth, output)
        }
        Some(("$map", entries)) => {
            let entries =
                json::items(entries)?.into_iter().map(pair).collect::<Option<Vec<_>>>()?;
            push(Header::Map(Some(entries.len())), output)?;
            entries.as_flattened().iter().try_for_each(|part| encode_within(part, depth, output))
        }
        _ => {
            push(Header::Map(Some(fields.len())), output)?;
            for (name, value) in fields {
                push_text(name, output)?;
                encode_within(value, depth, output)?;
            }
            Some(())
        }
    }
}
