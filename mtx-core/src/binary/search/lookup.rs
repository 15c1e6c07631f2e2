//! The quick lookup of a small entry: a descent that checks nothing but the entry it ends at.
//!
//! Every instruction of a level counts. While one lookup waits for memory, the processor runs ahead
//! into the next only if a whole descent fits in its window.

use core::hint::{black_box, select_unpredictable};

use super::path::MAX_DEPTH;
use crate::binary::cell::{Cells, NIL};
use crate::binary::entry::{compare_small, unpack};
use crate::entry::{Inline, Sizes};
use crate::{Layout, Persist};

/// The size of a small entry's cell.
const CELL: u32 = 32;
/// Below this index, a link times [`CELL`] loses its parity bit and nothing else.
const NEAR: u32 = 1 << 27;

impl<P: Persist, L: Layout> Cells<'_, P, L> {
    /// The entry with `key`, if the descent ends at an entry whose checksum holds. That of a freed
    /// cell never does, and cells above `high` do not count. `None` proves nothing.
    #[inline(always)]
    pub(crate) fn lookup(self, key: &L::Key, high: u32) -> Option<Inline> {
        // A small CPU does not run ahead, and is spared the code.
        if !L::SMALL || high >= NEAR || cfg!(target_os = "none") && usize::BITS < 64 {
            return None;
        }
        // Hidden from the compiler, which would keep the index beside the offset at every level.
        let at = black_box(self.descend_quickly(key)?);
        let node = ((at - self.array.at(NIL, 0)) / u64::from(CELL)) as u32;
        let entry = unpack(node, self.cell_at(at)?)?;
        (node <= high).then_some(entry)
    }

    /// The offset of a cell that holds `key`.
    #[inline(always)]
    fn descend_quickly(self, key: &L::Key) -> Option<u64> {
        let (base, mut link) = (self.array.at(NIL, 0), self.top);
        let nil = black_box(base); // for the same reason
        for _ in 0..MAX_DEPTH / 4 {
            for _ in 0..4 {
                let at = base + u64::from(link.wrapping_mul(CELL));
                if at == nil {
                    return None;
                }
                let cell = self.cell_at(at)?;
                let [left, right, ..]: [u32; 8] = bytemuck::cast(cell);
                let order = compare_small(self.array.layout, key, &cell);
                link = select_unpredictable(order.is_lt(), left, right);
                if order.is_eq() {
                    // With this use, a level has one comparison and picks between loaded links.
                    // Without it, the compiler compares twice and picks between addresses.
                    black_box((left, link));
                    return Some(at);
                }
            }
        }
        None
    }

    #[inline(always)]
    fn cell_at(self, at: u64) -> Option<[u64; 4]> {
        // A local backend makes the same check, which then falls away with its error path.
        let last = self.reader.0.size().checked_sub(CELL.into())?;
        if at <= last { self.reader.load(at).ok() } else { None }
    }
}
