//! What is recorded under a table's name: its id and the names of its types.

use crate::buffer::Buffer;
use crate::codec::{Output, Value};
use crate::error::{Error, Result, Text, valid_start};
use crate::keys::Id;

const MAX_TYPE: usize = 255;
/// The id, and the length of the key type's name.
const HEAD: usize = 5;

/// The functions that name a key type and a value type.
#[derive(Clone, Copy)]
pub struct Describers([fn(&mut Output); 2]);

impl Describers {
    /// Types that have the same here have the same names. The reverse need not hold.
    pub fn addresses(self) -> [u64; 2] {
        self.0.map(|describe| describe as usize as u64)
    }
}

/// The types that a program asks for.
#[derive(Clone, Copy)]
pub enum Types<'a> {
    Described(Describers),
    Named([&'a str; 2]),
}

impl Types<'_> {
    pub fn of<K: Value, V: Value>() -> Self {
        Self::Described(Describers([K::describe, V::describe]))
    }

    pub fn names<E>(self) -> Result<Names, E> {
        self.names_in_form(false)
    }

    fn names_in_form<E>(self, short: bool) -> Result<Names, E> {
        match self {
            Self::Named([key, value]) => Names::new(key.as_bytes(), value.as_bytes()),
            Self::Described(Describers([key, value])) => {
                Names::new(name(key, short)?.bytes(), name(value, short)?.bytes())
            }
        }
    }
}

/// A type's name. One that is too long ends in `#` and the hash of all of it.
fn name<E>(describe: fn(&mut Output), short: bool) -> Result<Buffer, E> {
    let mut output = Output::for_name(short);
    describe(&mut output);
    let whole = output.finish_name()?;
    if whole.len() > MAX_TYPE {
        let fnv = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        let hash = whole.iter().fold(0xcbf2_9ce4_8422_2325, fnv);
        let kept = valid_start(&whole[..MAX_TYPE - 17]).len();
        output.buffer.truncate(kept);
        output.format(format_args!("#{hash:016x}"));
    }
    Ok(output.buffer)
}

/// The names of a table's key type and value type.
#[derive(Clone)]
pub struct Names {
    both: Buffer,
    key_len: u8,
}

impl Names {
    pub fn new<E>(key: &[u8], value: &[u8]) -> Result<Self, E> {
        if key.len().max(value.len()) > MAX_TYPE {
            return Err(mtx_core::Error::Invalid("a type's name has at most 255 bytes").into());
        }
        let mut both = Buffer::new();
        both.write(key);
        both.write(value);
        Ok(Self { both, key_len: key.len() as u8 })
    }

    pub fn get(&self) -> [&[u8]; 2] {
        self.both.bytes().split_at(self.key_len.into()).into()
    }

    /// Whether neither is the empty name, which stands for any type.
    pub fn are_given(&self) -> bool {
        self.get().iter().all(|name| !name.is_empty())
    }

    fn text(&self) -> Text {
        let [key, value] = self.get();
        Text::new(&[key, b" => ", value])
    }
}

/// A table's entry in the catalogue.
#[derive(Clone)]
pub struct Record {
    pub id: Id,
    pub names: Names,
}

impl Record {
    pub const MAX_BYTES: usize = HEAD + 2 * MAX_TYPE;

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[a, b, c, d, key_len], both) = bytes.split_first_chunk::<HEAD>()?;
        let (key, value) = both.split_at_checked(key_len.into())?;
        let id = Id::new(u32::from_be_bytes([a, b, c, d]))?;
        Some(Self { id, names: Names::new::<()>(key, value).ok()? })
    }

    pub fn to_bytes(&self) -> Buffer {
        let mut bytes = Buffer::new();
        bytes.write(&self.id.number().to_be_bytes());
        bytes.write(&[self.names.key_len]);
        bytes.write(self.names.both.bytes());
        bytes
    }

    /// Fails unless this table has those types, by their present names or those of earlier releases.
    pub fn admit<E>(&self, types: Types<'_>) -> Result<Id, E> {
        let fits = |asked: &Names| {
            let mut pairs = self.names.get().into_iter().zip(asked.get());
            pairs.all(|(stored, asked)| asked.is_empty() || stored == asked)
        };
        if fits(&types.names_in_form(true)?) {
            return Ok(self.id);
        }
        let asked = types.names()?;
        if fits(&asked) {
            return Ok(self.id);
        }
        Err(Error::WrongTypes { stored: self.names.text(), asked: asked.text() })
    }
}
