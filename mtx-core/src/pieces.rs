//! Cutting an access at the borders of blocks, for backends that keep blocks in memory.

use core::ops::Range;

/// Each block of `block` bytes that an access touches: its number, the part of it, and the part of the
/// access.
#[inline]
pub fn pieces(
    offset: u64,
    len: usize,
    block: usize,
) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    core::iter::from_fn(move || {
        let at = offset + done as u64;
        let within = (at % block as u64) as usize;
        let start = done;
        done = len.min(done + block - within);
        (start < done).then_some((at / block as u64, within..within + done - start, start..done))
    })
}
