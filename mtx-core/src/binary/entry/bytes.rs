//! Byte strings: an entry is a chain of 56-byte cells, each with 52 bytes of data and a link.
//!
//! The data runs on from cell to cell: the node's fields, [`Lengths`], the key, the value. The
//! node's checksum covers the lengths and the key, so a search never has to read a value.

use core::cmp::Ordering;

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::binary::cell::{CHAINED_DATA, Cells, Stage, field};
use crate::entry::BAD_ENTRY;
use crate::format::checksum;
use crate::index::Hit;
use crate::medium::{Done, Fault, Outcome};
use crate::{Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES};

const DATA: usize = CHAINED_DATA;
/// Where the key begins in an entry's data.
pub const KEY: usize = field::ENTRY as usize + size_of::<Lengths>();

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Lengths {
    value_sum: u32,
    value: u32,
    key: u16,
}

/// As much of an entry's first cell as a descent reads.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Start {
    links: u64,
    _mark_and_sum: u64,
    lengths: Lengths,
    key: [u8; 16],
}

static_assertions::const_assert_eq!(KEY, 26);
static_assertions::const_assert_eq!(core::mem::offset_of!(Start, key), KEY);

impl Lengths {
    pub fn of(hit: &Hit) -> Self {
        Self { value_sum: hit.value_sum, value: hit.value_len, key: hit.key_len as u16 }
    }

    pub fn hit(self, node: u32) -> Hit {
        let Self { value_sum, value, key } = self;
        Hit { at: node.into(), key_len: key.into(), value_len: value, value_sum, ..Hit::default() }
    }

    pub fn key(self) -> usize {
        self.key.into()
    }

    pub fn value(self) -> usize {
        self.value as usize
    }
}

/// Reads a stretch of an entry's data, one cell's part at a time.
struct Pieces<'a, L> {
    cells: &'a Cells<'a, L>,
    cell: u32,
    start: usize,
    left: usize,
    buffer: [u8; DATA],
}

impl<'a, L: Layout> Pieces<'a, L> {
    #[inline]
    fn new(cells: &'a Cells<'a, L>, cell: u32, start: usize, len: usize) -> Outcome<Self> {
        let mut pieces = Self { cells, cell, start, left: len, buffer: [0; DATA] };
        while pieces.start > DATA && len > 0 {
            pieces.step()?;
        }
        Ok(pieces)
    }

    #[inline]
    fn step(&mut self) -> Done {
        (self.cell, self.start) = (self.cells.chained(self.cell)?, self.start - DATA);
        Ok(())
    }

    /// The next piece. It is empty at the end.
    #[inline]
    fn next(&mut self) -> Outcome<&[u8]> {
        if self.left == 0 {
            return Ok(&[]);
        }
        if self.start == DATA {
            self.step()?;
        }
        self.buffer = self.cells.load(self.cell, 0)?;
        let piece = self.start..DATA.min(self.start + self.left);
        (self.start, self.left) = (piece.end, self.left - piece.len());
        Ok(&self.buffer[piece])
    }

    #[inline]
    fn digest(mut self, mut sum: u64, mut each: impl FnMut(&[u8])) -> Outcome<u32> {
        while self.left > 0 {
            let piece = self.next()?;
            sum = checksum(sum, piece);
            each(piece);
        }
        Ok(sum as u32)
    }
}

/// Cuts `bytes`, which begin at `start` in an entry's data, where the cells do.
pub fn cut(bytes: &[u8], start: usize) -> impl Iterator<Item = &[u8]> {
    let (first, rest) = bytes.split_at(bytes.len().min(DATA - start % DATA));
    first.chunks(DATA).chain(rest.chunks(DATA))
}

/// The first 16 bytes of a key as a number that sorts like them.
#[inline]
fn prefix(bytes: [u8; 16], len: usize) -> u128 {
    u128::from_be_bytes(bytes) & !u128::MAX.unbounded_shr(8 * len.min(16) as u32)
}

#[inline]
pub fn cells_for(key: usize, value: usize) -> u32 {
    (KEY + key + value).div_ceil(DATA) as u32
}

pub fn stage_bytes(stager: &mut impl Stage, key: &[u8], value: &[u8]) -> Outcome<(u32, u32)> {
    let node = stager.take()?;
    let (mut cell, mut start) = (node, KEY);
    let mut write = |bytes: &[u8]| {
        for piece in cut(bytes, start) {
            if start == DATA {
                (cell, start) = (stager.take()?, 0);
            }
            stager.write(cell, start as u64, piece)?;
            start += piece.len();
        }
        Ok::<_, Fault>(())
    };
    write(key)?;
    write(value)?;
    let value_sum = cut(value, KEY + key.len()).fold(0, checksum) as u32;
    let lengths = Lengths { value_sum, value: value.len() as u32, key: key.len() as u16 };
    stager.write(node, field::ENTRY, bytes_of(&lengths))?;
    let seed = checksum(node.into(), bytes_of(&lengths));
    Ok((node, cut(key, KEY).fold(seed, checksum) as u32))
}

impl<L: Layout> Cells<'_, L> {
    #[inline]
    pub fn lengths(&self, node: u32) -> Outcome<Lengths> {
        let lengths: Lengths = self.load(node, field::ENTRY)?;
        match lengths.key() <= MAX_KEY_BYTES && lengths.value() <= MAX_VALUE_BYTES {
            true => Ok(lengths),
            false => Err(self.damaged(BAD_ENTRY, node)),
        }
    }

    #[inline]
    pub fn key_sum(&self, lengths: Lengths, node: u32, each: impl FnMut(&[u8])) -> Outcome<u32> {
        let seed = checksum(node.into(), bytes_of(&lengths));
        Pieces::new(self, node, KEY, lengths.key())?.digest(seed, each)
    }

    pub fn key_sum_with(&self, node: u32, key: &[u8]) -> Outcome<u32> {
        let lengths: Lengths = self.load(node, field::ENTRY)?;
        Ok(cut(key, KEY).fold(checksum(node.into(), bytes_of(&lengths)), checksum) as u32)
    }

    /// The lengths in `node`, once the node's checksum vouches for them. `each` gets the key's
    /// pieces before that.
    #[inline]
    pub fn verified_lengths(&self, node: u32, each: impl FnMut(&[u8])) -> Outcome<Lengths> {
        let lengths = self.lengths(node)?;
        let sum = self.key_sum(lengths, node, each)?;
        match self.load::<u32>(node, field::SUM)? == sum {
            true => Ok(lengths),
            false => Err(self.damaged(BAD_ENTRY, node)),
        }
    }

    /// Hands the value's pieces to `each`, and then checks them.
    #[inline]
    pub fn read_value(&self, lengths: Lengths, node: u32, each: impl FnMut(&[u8])) -> Done {
        let sum = Pieces::new(self, node, KEY + lengths.key(), lengths.value())?.digest(0, each)?;
        match sum == lengths.value_sum {
            true => Ok(()),
            false => Err(self.damaged("a value fails its checksum", node)),
        }
    }
}

impl<L: Layout> Cells<'_, L> {
    #[inline(never)]
    fn compare_pieces(&self, key: &[u8], node: u32) -> Outcome<Ordering> {
        let mut stored = Pieces::new(self, node, KEY, self.lengths(node)?.key())?;
        for piece in cut(key, KEY) {
            match piece.cmp(stored.next()?) {
                Ordering::Equal => {}
                order => return Ok(order),
            }
        }
        Ok(0.cmp(&stored.left))
    }

    #[inline]
    pub fn visit_bytes(&self, key: &[u8], node: u32) -> Outcome<(Ordering, u64)> {
        // Most keys differ in their first 16 bytes, and those compare as one number.
        let ours = match key.first_chunk() {
            Some(bytes) => u128::from_be_bytes(*bytes),
            None => key.iter().rev().fold(0, |rest, &byte| rest >> 8 | u128::from(byte) << 120),
        };
        let Start { links, lengths, key: stored, .. } = self.load(node, 0)?;
        let order = match ours.cmp(&prefix(stored, lengths.key())) {
            Ordering::Equal if key.len().min(lengths.key()) <= 16 => key.len().cmp(&lengths.key()),
            Ordering::Equal => self.compare_pieces(key, node)?,
            order => order,
        };
        Ok((order, links))
    }

    pub fn compare_bytes(&self, one: u32, other: u32) -> Outcome<Ordering> {
        let mut ours = Pieces::new(self, one, KEY, self.lengths(one)?.key())?;
        let mut theirs = Pieces::new(self, other, KEY, self.lengths(other)?.key())?;
        loop {
            let piece = ours.next()?;
            match piece.cmp(theirs.next()?) {
                Ordering::Equal if !piece.is_empty() => {}
                order => return Ok(order),
            }
        }
    }
}
