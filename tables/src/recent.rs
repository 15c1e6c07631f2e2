//! The tables that a transaction opened last, so that opening one again reads nothing.

use crate::catalogue::{Describers, Types};
use crate::keys::Id;

const TABLES: usize = 6;
/// A longer name is looked up each time.
const NAME_BYTES: usize = 35;

#[derive(Clone, Copy)]
struct Opened {
    name: [u8; NAME_BYTES],
    name_len: u8,
    types: Describers,
    id: Id,
}

#[derive(Default)]
pub struct Recent {
    tables: [Option<Opened>; TABLES],
    oldest: usize,
}

impl Recent {
    pub fn find(&self, name: &str, types: Types<'_>) -> Option<Id> {
        let Types::Described(types) = types else { return None };
        let is_it = |table: &&Opened| {
            table.types.is_same(types) && table.name[..table.name_len.into()] == *name.as_bytes()
        };
        self.tables.iter().flatten().find(is_it).map(|table| table.id)
    }

    pub fn add(&mut self, name: &str, types: Types<'_>, id: Id) {
        let Types::Described(types) = types else { return };
        let mut table = Opened { name: [0; NAME_BYTES], name_len: name.len() as u8, types, id };
        let Some(place) = table.name.get_mut(..name.len()) else { return };
        place.copy_from_slice(name.as_bytes());
        self.tables[self.oldest] = Some(table);
        self.oldest = (self.oldest + 1) % TABLES;
    }
}
