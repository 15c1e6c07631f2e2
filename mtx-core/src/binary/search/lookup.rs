//! The quick lookup of a small entry: a descent that checks nothing but the entry it ends at.
//!
//! Every instruction of a level counts. While one lookup waits for memory, the processor runs ahead
//! into the next only if a whole descent fits in its window.

use core::hint::{black_box, select_unpredictable};

use super::path::MAX_DEPTH;
use crate::binary::cell::{Array, NIL};
use crate::binary::entry::{compare_small, unpack};
use crate::entry::{Inline, Sizes};
use crate::{Layout, Persist};

/// The size of a small entry's cell.
const CELL: u32 = 32;
/// Below this index, a link times [`CELL`] loses its parity bit and nothing else.
const NEAR: u32 = 1 << 27;

impl<L: Layout> Array<L> {
    /// The entry with `key`, if the descent ends at an entry whose checksum holds. That of a freed
    /// cell never does, and cells above `high` do not count. `None` proves nothing.
    #[inline(always)]
    pub(crate) fn lookup(
        &self,
        backend: &impl Persist,
        key: &L::Key,
        top: u32,
        high: u32,
    ) -> Option<Inline> {
        // A small CPU does not run ahead, and is spared the code.
        if !L::SMALL || high >= NEAR || cfg!(target_os = "none") && usize::BITS < 64 {
            return None;
        }
        // Hidden from the compiler, which would keep the index beside the offset at every level.
        let at = black_box(self.descend_quickly(backend, key, top)?);
        let node = ((at - self.at(NIL, 0)) / u64::from(CELL)) as u32;
        let entry = unpack(node, cell_at(backend, at)?)?;
        (node <= high).then_some(entry)
    }

    /// The offset of a cell that holds `key`.
    #[inline(always)]
    fn descend_quickly(&self, backend: &impl Persist, key: &L::Key, top: u32) -> Option<u64> {
        let (base, mut link) = (self.at(NIL, 0), top);
        let nil = black_box(base); // for the same reason
        for _ in 0..MAX_DEPTH / 4 {
            for _ in 0..4 {
                let at = base + u64::from(link.wrapping_mul(CELL));
                if at == nil {
                    return None;
                }
                let cell = cell_at(backend, at)?;
                let [left, right, ..]: [u32; 8] = bytemuck::cast(cell);
                let order = compare_small(self.layout, key, &cell);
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
}

#[inline(always)]
fn cell_at(backend: &impl Persist, at: u64) -> Option<[u64; 4]> {
    // A local backend makes the same check, which then falls away with its error path.
    if at > backend.size().checked_sub(CELL.into())? {
        return None;
    }
    let mut cell = [0; 4];
    backend.read(at, bytemuck::bytes_of_mut(&mut cell)).ok()?;
    Some(cell)
}
