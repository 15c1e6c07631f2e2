//! The tables that were opened last, so that opening one again reads nothing.
//!
//! They are plain words, since a commit leaves them in the pool's handle as its *notes*. The next
//! transaction gets those back, unless anything else has changed the pool.

use crate::catalogue::Types;
use crate::keys::Id;

const TABLES: usize = 6;
/// A longer name is looked up each time.
const NAME_BYTES: usize = 31;

/// The addresses of the functions that name a table's types, and its name with that name's length.
type Label = [u64; 6];

fn label(name: &str, types: Types<'_>) -> Option<Label> {
    let Types::Described(types) = types else { return None };
    let [key, value] = types.addresses();
    let mut label = [key, value, 0, 0, 0, 0];
    let (text, len) = bytemuck::bytes_of_mut(&mut label)[16..].split_at_mut(NAME_BYTES);
    text.get_mut(..name.len())?.copy_from_slice(name.as_bytes());
    len[0] = name.len() as u8;
    Some(label)
}

/// Each table's label and then its id, the newest first.
#[derive(Default)]
pub struct Recent([[u64; 7]; TABLES]);

impl Recent {
    #[inline]
    pub fn from_notes(notes: Option<&[u64]>) -> Self {
        let tables = notes.and_then(|notes| notes.as_chunks().0.try_into().ok());
        Self(tables.unwrap_or_default())
    }

    #[inline]
    pub fn notes(&self) -> &[u64] {
        self.0.as_flattened()
    }

    pub fn find(&self, name: &str, types: Types<'_>) -> Option<Id> {
        let wanted = label(name, types)?;
        let [.., id] = self.0.iter().find(|[label @ .., _]| *label == wanted)?;
        Id::new(*id as u32)
    }

    pub fn add(&mut self, name: &str, types: Types<'_>, id: Id) {
        let Some(label) = label(name, types) else { return };
        self.0.rotate_right(1);
        let [newest @ .., number] = &mut self.0[0];
        *newest = label;
        *number = id.number().into();
    }
}
