//! Removing an entry that may be damaged.

use super::once::Once;
use super::pool::Pool;
use super::trees::on_tree;
use crate::clients::{Kind, Ticket};
use crate::entry::Sizes;
use crate::index::Index;
use crate::{Error, Layout, Persist, Result};

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Removes `key` without reading its value, and says whether it was there. Unlike `remove`, this
    /// works if the entry is damaged, and the key can then be inserted again.
    ///
    /// If a long value's links are cut, its space leaks until the pool is compacted. Damage that has
    /// left no trace of the key, or that lies in the tree above it, is still an error.
    pub fn discard(&mut self, key: &L::Key) -> Result<bool, P::Error> {
        self.outermost().and_then(|()| self.discard_with(None, key))
    }

    fn discard_with(&mut self, ticket: Option<&Ticket>, key: &L::Key) -> Result<bool, P::Error> {
        let key = L::key_as_bytes(key);
        let mut excised = false;
        loop {
            let removed = self
                .locate(key, None)
                .and_then(|found| self.store(ticket, (key, None), None).map(|()| found));
            match removed {
                Err(Error::Damaged(_))
                    if self.journal.writable().is_ok()
                        && self.journal.writing(
                            |logger| on_tree!(&mut self.tree, tree => tree.excise(logger, key)),
                        )? =>
                {
                    excised = true;
                }
                removed => return removed.map(|found| found || excised),
            }
        }
    }
}

impl<P: Persist, L: Layout> Once<'_, P, L> {
    /// [`Pool::discard`], exactly once. The pool keeps no result for it.
    pub fn discard(self, key: &L::Key) -> Result<(), P::Error> {
        self.run(Kind::Discard, L::raw(key, None), &mut [], |map, ticket, _| {
            map.discard_with(ticket, key)
        })
        .map(drop)
    }
}
