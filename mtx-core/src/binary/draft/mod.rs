//! The writes of one record's states, gathered before they are made.
//!
//! Nothing may be written before its record is durable, yet each state is chosen by reading what
//! the ones before it wrote. So states are applied to a draft, and the planner reads through it.

mod nodes;
mod overlay;

pub use self::{nodes::*, overlay::*};

use core::hint::select_unpredictable;

use bytemuck::bytes_of;

use super::cell::{Array, CellLayout, Field, NIL, Root, Slot, Space, field, link_to};
use crate::Layout;
use crate::clients::{Clients, Row};
use crate::entry::{Inline, Sizes, inline_sum};
use crate::format::DATA;
use crate::medium::{Done, Medium};

/// A record holds at most one word for every three bytes, and a last state that overhangs it.
const WORDS: usize = 25;

/// Stands for the field that chains a cell, whose place depends on the layout.
const CHAIN: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
struct Word {
    cell: u32,
    field: u32,
    value: u32,
}

#[derive(Default)]
pub struct Draft {
    /// The root fields, as the states so far leave them.
    pub root: Root,
    /// One bit for each of them that was set.
    changed: u16,
    words: [Word; WORDS],
    len: usize,
    /// One bit for each class of cells that has a word, so that most reads skip the search.
    filter: u64,
    new: u32,
    entry: Option<(u32, Inline)>,
    receipt: Option<(u16, Row)>,
}

impl Draft {
    /// Starts a record's writes.
    #[inline]
    pub fn begin(&mut self, root: Root) {
        (self.changed, self.len, self.filter, self.entry, self.receipt) = (0, 0, 0, None, None);
        (self.root, self.new) = (root, NIL);
    }

    /// Whether the entry in `node`, or its checksum, is not on the medium yet.
    #[inline]
    pub fn is_new(&self, node: u32) -> bool {
        node == self.new
    }

    /// Brings a node's two links and its mark up to date.
    #[inline]
    pub fn amend(&self, node: u32, mut fields: [u32; 3]) -> [u32; 3] {
        if self.filter >> (node % 64) & 1 != 0 {
            for word in &self.words[..self.len] {
                for (field, value) in (0..).step_by(4).zip(&mut fields) {
                    let hit = (word.cell, word.field) == (node, field);
                    *value = select_unpredictable(hit, word.value, *value);
                }
            }
        }
        fields
    }

    #[inline]
    fn word(&mut self, cell: u32, field: u32, value: u32) {
        self.words[self.len] = Word { cell, field, value };
        self.len += 1;
        self.filter |= 1 << (cell % 64);
    }

    #[inline]
    pub fn field(&mut self, field: Field, value: u32) {
        self.root.0[field as usize] = value;
        self.changed |= 1 << field as u16;
    }

    #[inline]
    pub fn space(&mut self, space: Space) {
        self.field(Field::Free, link_to(space.free));
        self.field(Field::High, space.high);
        self.field(Field::Used, space.used);
    }

    #[inline]
    pub fn child(&mut self, slot: Slot, node: u32) {
        match slot {
            Slot::TOP => self.field(Field::Top, link_to(node)),
            _ => self.word(slot.node(), 4 * slot.side() as u32, link_to(node)),
        }
    }

    #[inline]
    pub fn mark(&mut self, node: u32, mark: u32) {
        self.word(node, field::MARK as u32, mark);
    }

    /// Gives `node` its children and its mark, and hangs it in `slot`.
    #[inline]
    pub fn place(&mut self, slot: Slot, node: u32, [left, right]: [u32; 2], mark: u32) {
        self.child(slot, node);
        self.word(node, field::CHILDREN as u32, link_to(left));
        self.word(node, field::CHILDREN as u32 + 4, link_to(right));
        self.mark(node, mark);
    }

    #[inline]
    pub fn sum(&mut self, node: u32, sum: u32) {
        self.word(node, field::SUM as u32, sum);
        self.new = node;
    }

    pub fn entry_word(&mut self, node: u32, at: u32, word: u32) {
        self.word(node, (field::ENTRY as u32).wrapping_add(at), word);
    }

    #[inline]
    pub fn chain(&mut self, cell: u32, next: u32) {
        self.word(cell, CHAIN, link_to(next));
    }

    #[inline]
    pub fn entry(&mut self, node: u32, entry: Inline) {
        (self.entry, self.new) = (Some((node, entry)), node);
    }

    #[inline]
    pub fn receipt(&mut self, client: u16, row: Row) {
        self.receipt = Some((client, row));
    }

    /// Makes the writes. If the root was `loaded` before the states, it goes in one piece.
    #[inline]
    pub fn write<L: Layout>(
        &self,
        to: &mut (impl Medium + ?Sized),
        array: Array<L>,
        loaded: bool,
    ) -> Done {
        if let Some((client, row)) = self.receipt {
            Clients(array.layout.value_bytes()).write_row(to, client, row)?;
        }
        if let Some((node, entry)) = &self.entry {
            to.write_word(array.at(*node, field::SUM), inline_sum(*node, entry))?;
            to.write(array.at(*node, field::ENTRY), entry)?;
        }
        for &Word { cell, field, value } in &self.words[..self.len] {
            let field = if field == CHAIN { L::CHAIN } else { field.into() };
            to.write_word(array.at(cell, field), value)?;
        }
        if loaded {
            return if self.changed == 0 { Ok(()) } else { to.write(DATA, bytes_of(&self.root)) };
        }
        let mut changed = (0..self.root.0.len()).filter(|index| self.changed >> index & 1 != 0);
        changed.try_for_each(|index| to.write_word(DATA + 4 * index as u64, self.root.0[index]))
    }
}
