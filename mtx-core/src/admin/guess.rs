//! Working out a header that is damaged or gone, from the entries behind it.

use alloc::vec::Vec;

use super::any::{AnyPool, each_layout};
use super::private::Borrowed;
use crate::entry::Storage;
use crate::entry::erased::Types;
use crate::format::{Features, Header, TypeName};
use crate::rescue::mend_byte;
use crate::{Bytes, Error, Fixed, Persist, Result, Tree};

/// A kind of entry.
pub(super) type Entries = (Features, [TypeName; 2]);

/// The integer of this size, or else an array of bytes.
fn plain(size: u32) -> TypeName {
    let integers = [(2, "u16"), (4, "u32"), (8, "u64")];
    let name =
        integers.into_iter().find(|integer| integer.0 == size).map_or("u8", |integer| integer.1);
    TypeName::new(name, size.min(1 << 24) as usize)
}

/// The kinds of entry to try: what is left of the header, and then those that the command makes.
fn kinds(left: &Header) -> Vec<Entries> {
    let numbers = Fixed::<u64, u64>::TYPES;
    let ([key, value], (name, size)) = (left.types(), left.key_type());
    let is_named =
        |name: &str| !name.is_empty() && name.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let fixed = match (
        is_named(name) && name != "?",
        is_named(left.value_type().0) && left.value_type().0 != "?",
    ) {
        _ if name == "bytes" || left.value_type() == ("bytes", 0) => None,
        (true, true) => Some([key, value]),
        (false, true) => Some([plain(size), value]),
        (true, false) => {
            let bits = name.strip_prefix(['u', 'i']).and_then(|bits| bits.parse::<usize>().ok());
            bits.filter(|bits| (16..=64).contains(bits))
                .map(|bits| [TypeName::new(name, bits / 8), numbers[1]])
        }
        (false, false) => None,
    };
    let usual = [(Bytes::FEATURES, Bytes::TYPES), (Features::empty(), numbers)];
    fixed.map(|types| (Features::empty(), types)).into_iter().chain(usual).collect()
}

/// The headers that a pool with these entries and clients can have, one for each way to lay it out.
fn shapes(left: &Header, (features, types): Entries, clients: u16) -> impl Iterator<Item = Header> {
    let header =
        move |tree: Tree| Header::new(0, features, TypeName::new(tree.name(), 0), types, clients);
    let binary = Tree::from_name(left.structure()).filter(|tree| Tree::ALL.contains(tree));
    #[cfg(feature = "btree")]
    let paged = [false, true].into_iter().flat_map(move |snapshots| {
        (8..=18).map(move |shift| header(Tree::BTree).with_pages(shift, snapshots))
    });
    #[cfg(not(feature = "btree"))]
    let paged = [];
    [header(binary.unwrap_or_default())].into_iter().chain(paged)
}

/// The medium's header, and whether it had to be guessed. The entries are `known`, or guessed too.
pub(super) fn header<P: Persist>(
    medium: &P,
    known: Option<Entries>,
) -> Result<(Header, bool), P::Error> {
    let refusal = match Header::read(medium) {
        Ok(header) => return Ok((header, false)),
        Err(error @ (Error::Backend(_) | Error::Empty)) => return Err(error),
        Err(error) if medium.size() < crate::format::STATE_LINE.end => return Err(error),
        Err(error) => error,
    };
    let mut bytes = [0; size_of::<Header>()];
    medium.read(0, &mut bytes)?;
    let holds = |bytes: &[u8]| Header::unverified(bytes).1;
    if holds(&bytes) && matches!(refusal, Error::NewerFormat { .. }) {
        return Err(refusal);
    }
    if holds(&bytes) || mend_byte(&mut bytes, 8..size_of::<Header>(), holds) {
        return Ok((Header::unverified(&bytes).0, false));
    }

    let left = Header::unverified(&bytes).0;
    let kinds = known.map_or_else(|| kinds(&left), |known| [known].into());
    let (said, mut best) = (Some(left.clients()).filter(|&clients| clients > 0), None);
    // Several counts can put the tree at one place. With the greatest, no receipt is lost.
    let counts = said.into_iter().chain([64]).chain((0..64).rev()).chain(65..=u16::MAX);
    for clients in counts {
        for header in kinds.iter().flat_map(|&entries| shapes(&left, entries, clients)) {
            let Ok(any) = AnyPool::attach(Borrowed(medium), header, Types::named(&header)) else {
                continue;
            };
            match each_layout!(&any.pool, pool => pool.reading(|source| pool.tree.rescue().evidence(source)))?
            {
                0 => {}
                1 => best = best.or(Some(header)),
                _ => return Ok((header, true)),
            }
        }
    }
    best.map(|header| (header, true)).ok_or(refusal)
}
