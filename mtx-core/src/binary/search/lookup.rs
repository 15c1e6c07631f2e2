//! The quick lookup of a small entry: a descent that checks nothing but the entry it ends at.
//!
//! Every instruction of a level counts. While one lookup waits for memory, the processor runs ahead
//! into the next only if a whole descent fits in its window.

use core::hint::{black_box, select_unpredictable};

use crate::Persist;
use crate::binary::cell::array::{Cells, NIL};
use crate::binary::search::path::MAX_DEPTH;
use crate::{Fixed, Plain};

/// The size of a small entry's cell.
const CELL: u32 = 32;
/// Below this index, a link times [`CELL`] loses its parity bit and nothing else.
const NEAR: u32 = 1 << 27;

impl<K: Plain + Ord, V: Plain> Fixed<K, V> {
    /// The value of `key`, if the descent ends at an entry whose checksum holds. That of a freed
    /// cell never does, and cells above `high` do not count. `None` proves nothing.
    #[inline(always)]
    pub(crate) fn lookup<P: Persist>(cells: Cells<'_, P, Self>, key: &K, high: u32) -> Option<V> {
        if !Self::IS_INLINE || high >= NEAR {
            return None;
        }
        // Hidden from the compiler, which would keep the index beside the offset at every level.
        let at = black_box(Self::descend(cells, key)?);
        let node = ((at - cells.geometry.at(NIL, 0)) / u64::from(CELL)) as u32;
        let (_, value) = Self::unpack(node, Self::cell_at(cells, at)?)?;
        (node <= high).then_some(value)
    }

    /// The offset of a cell that holds `key`.
    #[inline(always)]
    fn descend<P: Persist>(cells: Cells<'_, P, Self>, key: &K) -> Option<u64> {
        let (base, mut link) = (cells.geometry.at(NIL, 0), cells.top);
        let nil = black_box(base); // for the same reason
        for _ in 0..MAX_DEPTH / 4 {
            for _ in 0..4 {
                let at = base + u64::from(link.wrapping_mul(CELL));
                if at == nil {
                    return None;
                }
                let cell = Self::cell_at(cells, at)?;
                let [left, right, ..]: [u32; 8] = bytemuck::cast(cell);
                let order = key.cmp(&Self::key_in(&cell));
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
    fn cell_at<P: Persist>(cells: Cells<'_, P, Self>, at: u64) -> Option<[u64; 4]> {
        // A local backend makes the same check, which then falls away with its error path.
        let last = cells.reader.0.size().checked_sub(CELL.into())?;
        if at <= last { cells.reader.load(at).ok() } else { None }
    }
}
