//! Taking out an entry that fails its checksum.

use super::build::Cells;
use super::page::{DEAD, NIL, Piece};
use super::record::Edit;
use super::restructure::Replacement;
use super::search::Path;
use super::space::Builder;
use super::tree::BTree;
use crate::engine::Journal;
use crate::entry::Sizes;
use crate::error::sound;
use crate::index::Found;
use crate::{Layout, Persist, Result};

impl<P: Persist, L: Layout> Builder<'_, P, L> {
    /// Builds the path's leaf again without the damaged cell that has `key`, or whose checksum shows
    /// that it had. Marking it as dead would leave its key in the way of searches.
    fn leave_out(&mut self, path: &Path, key: &[u8]) -> Found<Edit, P> {
        let (pages, key) = (self.pages(), Piece::Given(key));
        let open = pages.open_verified(path.leaf, true)?;
        for at in 0..open.count() {
            let (pages, cell) = (self.pages(), self.pages().cell(&open, at)?);
            let ours = pages.slot(&open, at)?.key_len & DEAD == 0
                && (pages.common(key, Piece::Stored(cell.key))?.1.is_eq()
                    || pages.key_sum(key, cell.header.value_len)? == cell.header.key_sum);
            if !ours {
                continue;
            }
            if sound(pages.verify_key(&cell).and_then(|()| pages.read_value(&cell, None)))?
                .is_some()
            {
                return Ok(None);
            }
            // The pages behind a link that fails its check leak.
            sound(self.free_overflow(&cell))?;
            let cells = Cells { leaves: &[open], at, removes: true, new: None };
            let new = self.slotted_leaves(&cells, open.header.bounds, None)?;
            return self
                .replace_leaf(path, Replacement { sibling: None, new, edge: None })
                .map(Some);
        }
        Ok(None)
    }
}

impl<L: Layout> BTree<L> {
    pub fn take_out_damaged<P: Persist>(
        &mut self,
        journal: &mut Journal<P>,
        key: &L::Key,
    ) -> Result<bool, P::Error> {
        let (mut builder, mut path) = (self.builder(journal)?, Path::default());
        builder.pages().descend(self.top, key, &mut path)?;
        let (leaf, key) = (path.leaf, L::raw(key, None)[0]);
        let edit = match leaf {
            NIL => None,
            _ if L::SMALL => {
                let slot = builder.pages().small(leaf, &mut None)?.damaged_slot(key);
                slot.map(|slot| Edit::Clear { leaf, slot: slot as u8 })
            }
            _ => builder.leave_out(&path, key)?,
        };
        let (Some(edit), allocator) = (edit, builder.allocator) else { return Ok(false) };
        self.run_with(journal, allocator, None, edit, self.len.saturating_sub(1)).map(|()| true)
    }
}
