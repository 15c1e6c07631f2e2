//! A table's recorded types, and how their encodings read as text.

mod cbor;
mod column;
mod json;
mod text;
mod time;

pub use column::Column;
pub use json::fields;

use crate::output::excerpt;

/// A type that the command knows.
#[derive(Clone, Debug, PartialEq)]
pub enum Schema {
    Integer {
        bytes: usize,
        signed: bool,
    },
    Float {
        bytes: usize,
        /// Whether it is stored so as to sort.
        total: bool,
    },
    Bool,
    Char,
    Text,
    Bytes,
    Duration,
    Time,
    /// An address of version 4, of version 6, or of either.
    Ip(Option<u8>),
    Uuid,
    Cbor,
    Option(Box<Schema>),
    List(Box<Schema>),
    Reverse(Box<Schema>),
    /// A tuple or an array.
    Parts(Vec<Schema>),
    /// The names of its fields, and their types.
    Struct(Vec<String>, Vec<Schema>),
    Enum(Vec<String>),
}

/// Longer arrays are shown in hexadecimal.
const MOST_PARTS: usize = 1024;
/// The most bytes that a table records of a type's name.
const LONGEST_NAME: usize = 255;

/// What is left of a type's name.
struct Name<'a>(&'a str);

impl<'a> Name<'a> {
    fn skip(&mut self, start: &str) -> bool {
        self.0.strip_prefix(start).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, start: &str) -> Option<()> {
        self.skip(start).then_some(())
    }

    fn word(&mut self) -> Option<&'a str> {
        let is_sign = |letter: char| !letter.is_alphanumeric() && !"_#".contains(letter);
        let (word, rest) = self.0.split_at(self.0.find(is_sign).unwrap_or(self.0.len()));
        self.0 = rest;
        Some(word).filter(|word| !word.is_empty())
    }

    /// Takes items with commas between, and the `end` after them.
    fn list<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.skip(end) {
            if !items.is_empty() {
                self.expect(", ")?;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn schema(&mut self) -> Option<Schema> {
        if self.skip("(") {
            return self.list(")", Self::schema).map(Schema::Parts);
        }
        if self.skip("[") {
            let part = self.schema()?;
            self.expect("; ")?;
            let len: usize = self.word()?.parse().ok()?;
            self.expect("]")?;
            let is_short = len.saturating_mul(part.size()) <= MOST_PARTS;
            return is_short.then(|| Schema::Parts(vec![part; len]));
        }
        let word = self.word()?;
        if self.skip("{") {
            return self.declared();
        }
        if self.skip("<") {
            let inner = self.schema()?;
            self.expect(">")?;
            return Schema::wrapper(word, inner);
        }
        Schema::simple(word)
    }

    /// What follows the brace of a struct or an enum.
    fn declared(&mut self) -> Option<Schema> {
        let members = self.list("}", |name| {
            let word = name.word()?.to_owned();
            Some((word, if name.skip(": ") { Some(name.schema()?) } else { None }))
        })?;
        let (names, types): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        if types.iter().all(Option::is_none) {
            return Some(Schema::Enum(names));
        }
        let mut types = types.into_iter().collect::<Option<Vec<_>>>()?;
        Some(match &names[..] {
            [only] if only == "0" => types.remove(0),
            [first, ..] if first == "0" => Schema::Parts(types),
            _ => Schema::Struct(names, types),
        })
    }
}

impl Schema {
    fn of(name: &str) -> Option<Self> {
        let mut name = Some(Name(name)).filter(|name| name.0.len() <= LONGEST_NAME)?;
        name.schema().filter(|_| name.0.is_empty())
    }

    fn simple(word: &str) -> Option<Self> {
        Some(match word {
            "bool" => Self::Bool,
            "char" => Self::Char,
            "str" => Self::Text,
            "bytes" => Self::Bytes,
            "f32" => Self::Float { bytes: 4, total: false },
            "f64" => Self::Float { bytes: 8, total: false },
            "duration" => Self::Duration,
            "time" => Self::Time,
            "ip" => Self::Ip(None),
            "ipv4" => Self::Ip(Some(4)),
            "ipv6" => Self::Ip(Some(6)),
            "uuid" => Self::Uuid,
            "cbor" => Self::Cbor,
            _ => {
                let bits = word.strip_prefix(['u', 'i'])?;
                let power =
                    ["8", "16", "32", "64", "128"].iter().position(|&known| known == bits)?;
                Self::Integer { bytes: 1 << power, signed: word.starts_with('i') }
            }
        })
    }

    fn wrapper(word: &str, inner: Self) -> Option<Self> {
        match (word, inner) {
            ("total", Self::Float { bytes, total: false }) => {
                Some(Self::Float { bytes, total: true })
            }
            ("option", inner) => Some(Self::Option(inner.into())),
            ("list", inner) => Some(Self::List(inner.into())),
            ("reverse", inner) => Some(Self::Reverse(inner.into())),
            _ => None,
        }
    }

    /// The types that it is made of.
    fn parts(&self) -> &[Self] {
        match self {
            Self::Option(inner) | Self::List(inner) | Self::Reverse(inner) => {
                std::slice::from_ref(inner)
            }
            Self::Parts(parts) | Self::Struct(_, parts) => parts,
            _ => &[],
        }
    }

    fn size(&self) -> usize {
        self.parts().iter().map(Self::size).sum::<usize>().max(1)
    }

    fn is_key(&self) -> bool {
        !matches!(self, Self::Float { total: false, .. } | Self::Cbor)
            && self.parts().iter().all(Self::is_key)
    }

    /// How many bytes mark the end of a string or a list.
    fn end_mark_bytes(&self) -> usize {
        match self {
            Self::Text | Self::Bytes => 2,
            Self::List(_) => 1,
            Self::Reverse(inner) => inner.end_mark_bytes(),
            _ => 0,
        }
    }
}

/// A type's name as the library spells it. One that the command does not know may be a slip, and is
/// taken only with `hex`.
pub fn spell_type(given: &str, is_key: bool, hex: bool) -> Result<String, String> {
    let bare = given.split_whitespace().collect::<String>().replace("list<u8>", "bytes");
    let spelled = bare.replace(',', ", ").replace(';', "; ").replace(':', ": ");
    let is_opaque = ["postcard<", "plain<"].iter().any(|start| spelled.starts_with(start));
    match Schema::of(&spelled) {
        Some(schema) if is_key && !schema.is_key() => Err(format!("{spelled} cannot be a key")),
        Some(_) => Ok(spelled),
        None if is_opaque && !is_key => Ok(spelled),
        None if hex && !bare.is_empty() => Ok(given.into()),
        None => Err(format!(
            "{} is no type that the command knows, such as u64, str, bytes or (i32, str); a program's own type needs --hex",
            excerpt(given.as_bytes())
        )),
    }
}
