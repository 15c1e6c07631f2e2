//! Slotted pages, for byte strings and for fixed-size entries of more than 16 bytes.
//!
//! ```text
//! | header | directory 0 | directory 1 |     free     | item | item | item |
//! ```
//!
//! An *item* holds an entry, and a *directory* has a *pointer* to each item, in key order. A put stages
//! its item and the spare directory, and a record then switches sides. A remove marks its pointer. Space
//! comes back when the page is next rebuilt.
//!
//! In an inner page the items are separators, and the links take the place of directory 1.

mod audit;
mod build;
mod detour;
mod directory;
mod edit;
mod inner;
mod leaves;
mod lent;
mod output;
mod overflow;
mod page;
#[cfg(feature = "alloc")]
mod recover;
mod search;

use core::borrow::Borrow;
use core::cmp::Ordering;

pub use audit::entry_in;
pub use overflow::{has_value, read_value, value_in_leaf};
pub use page::max_key;

use super::page::{Measures, Piece};
use crate::entry::Sizes;
use crate::medium::{Outcome, Source};
use crate::{Layout, MAX_VALUE_BYTES};

/// For pages of 2^`shift` bytes, and these sizes of a fixed-size key and value.
pub fn measures(shift: u8, fixed: Option<[u32; 2]>) -> Measures {
    let [key, value] = fixed.map_or([0, MAX_VALUE_BYTES], |sizes| sizes.map(|size| size as usize));
    Measures {
        shift,
        birth_offsets: [0; 2],
        // The header and, in most leaves, both directories.
        fetched_lines: 8,
        paths: 3,
        has_patch_room: false,
        longest_chain: overflow::chain_len(1 << shift, key, value),
    }
}

/// The order of fixed-size keys.
pub trait Order {
    fn compare_pieces(
        &self,
        source: &dyn Source,
        one: Piece<'_>,
        other: Piece<'_>,
    ) -> Outcome<Ordering>;
    fn is_known(&self) -> bool;
}

fn with_key<L: Layout, T>(
    layout: L,
    source: &dyn Source,
    key: Piece<'_>,
    then: impl FnOnce(&L::Key) -> T,
) -> Outcome<T> {
    let bytes = match key {
        Piece::Far(extent) => return layout.with_key(source, extent.at, then),
        Piece::Near(bytes) => bytes,
    };
    let in_place = bytes.as_ptr().cast::<L::StoredFixedKey>().is_aligned();
    Ok(if in_place { then(L::stored_key_in(bytes)) } else { then(L::fixed_key(bytes).borrow()) })
}

impl<L: Layout> Order for L {
    fn compare_pieces(
        &self,
        source: &dyn Source,
        one: Piece<'_>,
        other: Piece<'_>,
    ) -> Outcome<Ordering> {
        with_key(*self, source, one, |one| {
            with_key(*self, source, other, |other| self.compare(one, other))
        })?
    }

    fn is_known(&self) -> bool {
        self.stored_order_is_known()
    }
}

/// The format. Byte strings need no order.
#[derive(Clone, Copy)]
pub struct Slotted<'a>(pub Option<&'a dyn Order>);

impl Slotted<'_> {
    #[inline]
    fn compare(&self, source: &dyn Source, one: Piece<'_>, other: Piece<'_>) -> Outcome<Ordering> {
        match self.0 {
            Some(order) => order.compare_pieces(source, one, other),
            None => one.compare(source, other),
        }
    }
}
