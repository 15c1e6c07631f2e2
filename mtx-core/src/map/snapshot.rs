//! Read-only views of a commit, which never change and never stop the writer.

use core::ops::Deref;

use super::notes::Notes;
use super::pool::Pool;
use super::trees::AnyTree;
use crate::engine::Journal;
use crate::lock::pins::{MASK, ROWS, first_word};
use crate::medium::{load, reading, sound};
use crate::{Error, Layout, Persist, Result, Snapshots};

const NO_SNAPSHOTS: &str = "this pool has no snapshots: create a B+-tree with `Options::snapshots` or \
    `--snapshots`, or convert this one with `mtx compact --snapshots`";

/// A map as it was at one commit. It dereferences to a map, which has every method that reads entries or
/// counts them. It has no receipts and no free space.
///
/// Reading it takes no lock, and it can go to another thread. While it lives, the writer copies each page
/// before it first changes that, and keeps the old one. So drop it when it is no longer needed.
pub struct Snapshot<R: Persist, L: Layout>(pub(crate) Pool<R, L>);

impl<R: Persist, L: Layout> Deref for Snapshot<R, L> {
    type Target = Pool<R, L>;

    fn deref(&self) -> &Pool<R, L> {
        &self.0
    }
}

impl<R: Persist, L: Layout> core::fmt::Debug for Snapshot<R, L> {
    fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        formatter.debug_struct("Snapshot").field("len", &self.len().ok()).finish_non_exhaustive()
    }
}

/// Who holds a [`Snapshot`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pin {
    /// The id by which the backend knows its holder.
    pub holder: u64,
    /// When it was taken, in seconds since 1970, or 0 if the backend has no clock.
    pub since: u64,
    /// The id of the holder's process, or 0.
    pub process: u64,
}

impl<P: Snapshots, L: Layout> Pool<P, L> {
    /// A read-only view of the last commit. Taking it writes nothing durable.
    ///
    /// The pool must have been created [with snapshots](crate::Options::snapshots), and the backend must
    /// have write access. There are at most 64 at once, among all users of the pool.
    pub fn snapshot(&self) -> Result<Snapshot<P::Reader, L>, P::Error> {
        let backend = self.medium()?;
        let tree = self.tree.btree::<P>();
        let (tree, table) = tree.zip(self.pin_table()).ok_or(Error::Invalid(NO_SNAPSHOTS))?;
        self.journal.may_write()?;
        // Without its record of free space a pool can still be read, and takes no update under a pin.
        let birth = reading(backend, |source| sound(tree.birth(source)))?.unwrap_or(u64::MAX);
        let reader = backend.pin(table, birth)?.ok_or(Error::TooManySnapshots)?;
        let tree = AnyTree::BTree(tree.frozen(birth));
        Ok(Snapshot(Pool {
            journal: Journal::new(reader),
            tree,
            layout: self.layout,
            clients: 0,
            nested: false,
            notes: Notes::NONE,
        }))
    }
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// The holders of the pool's snapshots. One that has died is among them until a writer opens the pool
    /// or wants its space.
    pub fn pins(&self) -> Result<impl Iterator<Item = Pin> + use<P, L>, P::Error> {
        let mut pins = [None; ROWS];
        if let Some(table) = self.pin_table() {
            reading(self.medium()?, |source| {
                let mask: u64 = load(source, table + 8 * MASK as u64)?;
                for (row, pin) in
                    pins.iter_mut().enumerate().filter(|(row, _)| mask >> row & 1 != 0)
                {
                    let [holder, _, since, process] =
                        load(source, table + 8 * first_word(row) as u64)?;
                    *pin = Some(Pin { holder, since, process });
                }
                Ok(())
            })?;
        }
        Ok(pins.into_iter().flatten())
    }
}
