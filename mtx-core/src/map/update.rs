//! The steps of one update: locate the key, stage a client's result, and store.

use super::pool::Pool;
use super::trees::{AnyTree, on_tree};
use crate::clients::{Clients, Tag, Ticket};
use crate::engine::LoggerOf;
use crate::entry::Sizes;
use crate::index::{Index, Update};
use crate::medium::{Done, Fault, Outcome};
use crate::{Layout, Persist, Result};

/// A map's tree, with its backend at hand for writing.
pub(super) struct Updater<'a, 'm, P: Persist, L> {
    pub tree: &'a mut AnyTree<L>,
    pub logger: &'a mut LoggerOf<'m, P>,
    pub layout: L,
}

impl<P: Persist, L: Layout> Updater<'_, '_, P, L> {
    /// Begins an update, and says whether `key` is there. `old` gets a fixed-size value.
    #[inline(always)]
    pub fn locate(&mut self, key: &[u8], old: Option<&mut [u8]>) -> Outcome<bool> {
        if L::FIXED && self.tree.len::<P>() == 0 {
            // A key on which comparisons panic must not become the one that all others meet.
            let key = L::stored_key_in(key);
            let _ = key.cmp(key);
        }
        self.tree.locate(&self.logger.medium, key, old)
    }

    /// Whether the key that was just found has this `new` value. `old` is a fixed-size one.
    #[inline(always)]
    pub fn is_unchanged(&self, new: Option<&[u8]>, old: &[u8]) -> Outcome<bool> {
        match new {
            None => Ok(false),
            Some(new) if L::FIXED => Ok(new == old),
            Some(new) => on_tree!(&*self.tree, tree => tree.holds(&self.logger.medium, new)),
        }
    }

    /// Stages a client's result.
    #[inline(always)]
    pub fn issue(&mut self, ticket: Option<&Ticket>, result: Option<&[u8]>) -> Outcome<Tag> {
        match ticket {
            Some(ticket) => Clients(self.layout.value_bytes()).issue(self.logger, ticket, result),
            None => Ok(None),
        }
    }

    /// Updates the key that was just located, with this `result` for a client.
    #[inline(always)]
    pub fn store(
        &mut self,
        ticket: Option<&Ticket>,
        (key, value): Update<'_>,
        result: Option<&[u8]>,
    ) -> Done {
        let tag = self.issue(ticket, result)?;
        match self.tree.update(self.logger, &tag, (key, value)) {
            Err(lack @ (Fault::Full | Fault::NeverFits)) => {
                on_tree!(&mut *self.tree, tree => store_again(tree, self.logger, &tag, (key, value), lack))
            }
            done => done,
        }
    }
}

#[cold]
#[inline(never)]
fn store_again<T: Index + ?Sized>(
    tree: &mut T,
    logger: &mut crate::engine::Logger<'_>,
    tag: &Tag,
    update: Update<'_>,
    lack: Fault,
) -> Done {
    tree.make_room(logger, lack)?;
    crate::index::with_room(tree, logger, |tree, logger| {
        tree.locate(&logger.medium, update.0, None)?;
        tree.update(logger, tag, update)
    })
}

impl<P: Persist, L: Layout> Pool<P, L> {
    /// Lets `work` update the tree, if the pool takes writes.
    #[inline(always)]
    pub(super) fn updating<T>(
        &mut self,
        work: impl FnOnce(&mut Updater<'_, '_, P, L>) -> Outcome<T>,
    ) -> Result<T, P::Error> {
        let Self { journal, tree, layout, .. } = self;
        journal.writing(
            #[inline(always)]
            |logger| work(&mut Updater { tree, logger, layout: *layout }),
        )
    }

    /// Puts a value or removes the key, and says whether there was an `old` value.
    #[cfg_attr(target_pointer_width = "64", inline(always))]
    pub(super) fn set(
        &mut self,
        ticket: Option<&Ticket>,
        (key, value): Update<'_>,
        old: &mut [u8],
    ) -> Result<bool, P::Error> {
        if value.is_some() {
            L::check_limits((key, value))?;
        }
        self.updating(
            #[inline(always)]
            |updater| {
                let found = updater.locate(key, L::FIXED.then_some(old))?;
                if !(found && ticket.is_none() && updater.is_unchanged(value, old)?) {
                    updater.store(ticket, (key, value), found.then_some(old))?;
                }
                Ok(found)
            },
        )
    }

    /// The same for the callers that are not worth a copy of it each.
    #[inline(never)]
    pub(super) fn set_slowly(
        &mut self,
        ticket: Option<&Ticket>,
        update: Update<'_>,
        old: &mut [u8],
    ) -> Result<bool, P::Error> {
        self.set(ticket, update, old)
    }

    /// Begins an update whose value is not known yet: see [`Updater::locate`].
    #[inline(never)]
    pub(super) fn locate(&mut self, key: &[u8], old: Option<&mut [u8]>) -> Result<bool, P::Error> {
        self.updating(|updater| updater.locate(key, old))
    }

    /// Ends such an update, unless it is not numbered and the key has its value already: `old` is what
    /// was found, if anything. A client's result is the new value.
    #[inline(never)]
    pub(super) fn store(
        &mut self,
        ticket: Option<&Ticket>,
        update: Update<'_>,
        old: Option<&[u8]>,
    ) -> Result<(), P::Error> {
        self.updating(|updater| match old {
            Some(old) if ticket.is_none() && updater.is_unchanged(update.1, old)? => Ok(()),
            _ => updater.store(ticket, update, update.1),
        })
    }

    /// Records a numbered operation that found nothing to do.
    pub(super) fn note(&mut self, ticket: Option<&Ticket>) -> Result<(), P::Error> {
        if ticket.is_none() {
            return Ok(());
        }
        self.updating(|updater| {
            let nothing = &mut updater.tree.batch(updater.logger)?;
            let tag = updater.issue(ticket, None)?;
            updater.tree.commit(updater.logger, &tag, nothing)
        })
    }
}
