//! Looking for several keys side by side, so that their cache misses overlap.

use core::borrow::Borrow;

use super::pool::Pool;
use super::trees::AnyBatch;
use crate::entry::Inline;
use crate::{Error, Layout, Persist, Result};

/// How many keys go side by side.
const GROUP: usize = 32;

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Hints that `keys` are about to be read or updated. A large B+-tree then fetches their pages side
    /// by side, and not one after another. It pays for up to about 32 keys at a time.
    ///
    /// It changes nothing, and does nothing in a binary tree.
    pub fn prefetch(&self, keys: &[impl Borrow<L::Key>]) {
        for keys in keys.chunks(GROUP) {
            self.leaves_of(None, keys);
        }
    }

    /// The same in the tree as a batch has left it.
    pub(super) fn prefetch_in(&self, batch: &AnyBatch<L>, keys: &[impl Borrow<L::Key>]) {
        for keys in keys.chunks(GROUP) {
            self.leaves_of(Some(batch), keys);
        }
    }

    /// Starts fetching the leaves of up to [`GROUP`] keys, and returns them if the tree has any.
    #[cfg(feature = "btree")]
    fn leaves_of(
        &self,
        batch: Option<&AnyBatch<L>>,
        keys: &[impl Borrow<L::Key>],
    ) -> Option<[u32; GROUP]> {
        use crate::entry::Sizes;

        let tree = match batch {
            Some(AnyBatch::BTree(tree)) => tree,
            _ => self.tree.btree::<P>()?,
        };
        let mut raw = [&[][..]; GROUP];
        for (raw, key) in raw.iter_mut().zip(keys) {
            *raw = L::key_as_bytes(key.borrow());
        }
        Some(tree.prefetch(&crate::medium::Port::new(self.medium().ok()?), &raw[..keys.len()]))
    }

    #[cfg(not(feature = "btree"))]
    fn leaves_of(
        &self,
        _: Option<&AnyBatch<L>>,
        _: &[impl Borrow<L::Key>],
    ) -> Option<[u32; GROUP]> {
        None
    }

    /// A small entry, if it is quickly found in its `leaf`, or where there is none from the top.
    #[inline]
    fn glance(&self, backend: &P, key: &L::Key, leaf: Option<u32>) -> Option<Inline> {
        #[cfg(feature = "btree")]
        if let Some((tree, leaf)) = self.tree.btree::<P>().zip(leaf) {
            let key = <L as crate::entry::Sizes>::key_as_bytes(key);
            return tree.lookup_in(&crate::medium::Port::new(backend), leaf, key);
        }
        let _ = leaf;
        self.tree.lookup(backend, key)
    }

    /// Starts the lookups of `keys` side by side, and has `finish` make each one's result.
    #[inline]
    pub(super) fn look_up<K: Borrow<L::Key>, T>(
        &self,
        keys: &[K],
        results: &mut [T],
        finish: impl Fn(&L::Key, Option<Inline>) -> Result<T, P::Error>,
    ) -> Result<(), P::Error> {
        if keys.len() != results.len() {
            return Err(Error::Invalid("there must be one place for each key's result"));
        }
        for (keys, results) in keys.chunks(GROUP).zip(results.chunks_mut(GROUP)) {
            let backend = self.medium()?;
            let leaves = self.leaves_of(None, keys);
            for (index, (key, result)) in keys.iter().zip(results).enumerate() {
                let leaf = leaves.as_ref().map(|leaves| leaves[index]);
                *result = finish(key.borrow(), self.glance(backend, key.borrow(), leaf))?;
            }
        }
        Ok(())
    }
}
