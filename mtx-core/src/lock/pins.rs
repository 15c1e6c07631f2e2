//! The table in which snapshots *pin* the pages that they read.
//!
//! It is [`WORDS`] volatile words in the pool. The first is a mask of the rows that are in force, and a
//! writer looks only at that and at their births. A row has a holder from before its bit is set until after
//! it is cleared, so nobody else touches either, and whatever a dead holder left can be freed.
//!
//! Rows are claimed while no writer is at work, and may be released at any time.

use super::{Detector, Words};

/// How many snapshots a pool can have at once.
pub const ROWS: usize = 64;
/// How many words the table has.
pub const WORDS: usize = first_word(ROWS);
/// The index of the mask.
pub const MASK: usize = 0;

/// The index of a row's first word. Its words are the fields of a [`Row`], in order.
pub const fn first_word(row: usize) -> usize {
    8 + 4 * row
}

/// What a row says about its snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    /// An id that the [`Detector`] knows. A free row has 0.
    pub holder: u64,
    /// the first commit that the snapshot does not show.
    pub birth: u64,
    /// When it was taken, in seconds since 1970, or 0.
    pub since: u64,
    /// The id of its process, or 0.
    pub process: u64,
}

/// Puts `pin` in force, and returns its row. That is `None` if the living hold all rows.
pub fn claim<S: Detector>(site: &S, pin: Row) -> Result<Option<usize>, S::Error> {
    loop {
        for row in 0..ROWS {
            let first = first_word(row);
            if load(site, first)? == 0 && site.cas(first, 0, pin.holder)? {
                for (index, value) in (first + 1..).zip([pin.birth, pin.since, pin.process]) {
                    update(site, index, |_| value)?;
                }
                update(site, MASK, |mask| mask | 1 << row)?;
                return Ok(Some(row));
            }
        }
        if !release_dead(site, pin.holder)? {
            return Ok(None);
        }
    }
}

/// Frees a row that `holder` has. It leaves another's alone.
pub fn release<S: Words>(site: &S, row: usize, holder: u64) -> Result<(), S::Error> {
    if load(site, first_word(row))? == holder {
        update(site, MASK, |mask| mask & !(1 << row))?;
        site.cas(first_word(row), holder, 0)?;
    }
    Ok(())
}

/// Frees the rows of the dead, and says whether there were any. The caller holds each for a moment, under
/// the id `me`.
pub fn release_dead<S: Detector>(site: &S, me: u64) -> Result<bool, S::Error> {
    let mut any = false;
    for row in 0..ROWS {
        let holder = load(site, first_word(row))?;
        let is_dead = match holder {
            // A power cut can keep the mask and lose the row.
            0 => load(site, MASK)? >> row & 1 == 1,
            _ => holder != me && site.fence_if_dead(holder)?,
        };
        if is_dead && site.cas(first_word(row), holder, me)? {
            release(site, row, me)?;
            any = true;
        }
    }
    Ok(any)
}

fn load<S: Words>(site: &S, index: usize) -> Result<u64, S::Error> {
    let mut word = [0];
    site.load(index, &mut word)?;
    Ok(word[0])
}

fn update<S: Words>(site: &S, index: usize, change: impl Fn(u64) -> u64) -> Result<(), S::Error> {
    loop {
        let old = load(site, index)?;
        if site.cas(index, old, change(old))? {
            return Ok(());
        }
    }
}
