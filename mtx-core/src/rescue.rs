//! The second seam to a tree: finding its entries when its structure cannot be trusted.

use alloc::vec::Vec;

use crate::engine::Logger;
use crate::index::Hit;
use crate::medium::{Done, Found, Outcome, Source};

/// Where an entry lies, in its tree's own terms.
pub type Place = u64;

/// Entries whose keys have passed their checksums.
#[derive(Default)]
pub struct Finds {
    /// Those that are surely the map's.
    pub sure: Vec<Place>,
    /// How many of them, from the first, the tree's links have put in order.
    pub placed: usize,
    /// Those that may have been removed or overwritten. Where ages are known, the newest come last.
    pub doubtful: Vec<Place>,
    /// How many entries the map had, if that is known.
    pub len: Option<u64>,
}

pub trait Rescue {
    /// The offset behind the last byte in use, once the tree is refreshed.
    fn extent(&self) -> u64;
    /// How many signs a sample gives that the medium has this tree, which is only attached. Two are proof.
    fn evidence(&self, source: &dyn Source) -> Outcome<usize>;
    /// Takes up what it can of a pool that does not open, by way of [`Logger::force`].
    fn force(&mut self, logger: &mut Logger<'_>, forget_root: bool) -> Done;
    fn finds(&self, source: &dyn Source) -> Outcome<Finds>;
    fn entry_at(&self, source: &dyn Source, place: Place) -> Found<Hit>;
}

/// Tries every other value of each byte at `places`, until a checksum in `holds` agrees. Says whether
/// one did.
pub fn mend_byte(
    bytes: &mut [u8],
    places: impl IntoIterator<Item = usize>,
    holds: impl Fn(&[u8]) -> bool,
) -> bool {
    places.into_iter().any(|at| {
        // The last step restores the byte.
        (0..=u8::MAX).any(|_| {
            bytes[at] = bytes[at].wrapping_add(1);
            holds(bytes)
        })
    })
}
