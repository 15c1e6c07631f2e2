//! Recently used blocks of the chip, and the writes that wait for the next fence.

use core::ops::Range;

use crate::Chip;

/// One cell of a small entry. Each of its bytes has a bit in a mask.
const BLOCK: usize = 32;
/// The most that one write takes along: the log and the state line.
const RUN: usize = 192;

#[derive(Clone, Copy, Debug)]
struct Block {
    number: u32,
    valid: u32,
    dirty: u32,
    /// The clock when it was last used.
    used: u32,
    bytes: [u8; BLOCK],
}

#[derive(Debug)]
pub struct Cache<C, const BLOCKS: usize> {
    pub chip: C,
    blocks: [Block; BLOCKS],
    clock: u32,
}

/// Each block that an access touches, the part of it, and the part of the access.
fn pieces(offset: u32, len: usize) -> impl Iterator<Item = (u32, Range<usize>, Range<usize>)> {
    let pieces = mtx_core::pieces(offset.into(), len, BLOCK);
    pieces.map(|(number, within, part)| (number as u32, within, part))
}

fn mask(part: &Range<usize>) -> u32 {
    u32::MAX >> (BLOCK - part.len()) << part.start
}

impl<C: Chip, const BLOCKS: usize> Cache<C, BLOCKS> {
    pub fn new(chip: C) -> Self {
        const { assert!(BLOCKS > 0, "the cache needs a block") };
        let empty = Block { number: u32::MAX, valid: 0, dirty: 0, used: 0, bytes: [0; BLOCK] };
        Self { chip, blocks: [empty; BLOCKS], clock: 0 }
    }

    pub fn is_clean(&self) -> bool {
        self.blocks.iter().all(|block| block.dirty == 0)
    }

    fn find(&self, number: u32) -> Option<&Block> {
        self.blocks.iter().find(|block| block.number == number)
    }

    /// The block with this number, in the place of the clean one that was used longest ago if it is new.
    fn block(&mut self, number: u32) -> Result<&mut Block, C::Error> {
        let rank = |block: &Block| {
            (block.number == number, block.dirty == 0, self.clock.wrapping_sub(block.used))
        };
        let index = (0..BLOCKS).max_by_key(|&index| rank(&self.blocks[index])).unwrap_or(0);
        if self.blocks[index].number != number {
            if self.blocks[index].dirty != 0 {
                self.flush()?;
            }
            (self.blocks[index].number, self.blocks[index].valid) = (number, 0);
        }
        self.clock = self.clock.wrapping_add(1);
        self.blocks[index].used = self.clock;
        Ok(&mut self.blocks[index])
    }

    /// Takes one read of the chip at most.
    pub fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<(), C::Error> {
        let has = |(number, part, _)| {
            self.find(number).is_some_and(|block| !block.valid & mask(&part) == 0)
        };
        let missed = !pieces(offset, buffer.len()).all(has);
        if missed && buffer.len() > BLOCK {
            self.chip.read(offset, buffer)?;
        } else if missed {
            // The rest of a node is usually wanted next.
            let (start, mut whole) = (offset - offset % BLOCK as u32, [0; 2 * BLOCK]);
            let len = ((offset - start) as usize + buffer.len()).next_multiple_of(BLOCK);
            let whole = &mut whole[..len.min((self.chip.size() - start) as usize)];
            self.chip.read(start, whole)?;
            self.overlay(start, whole);
            buffer.copy_from_slice(&whole[(offset - start) as usize..][..buffer.len()]);
            for (number, part, from) in pieces(start, whole.len()) {
                let block = self.block(number)?;
                block.bytes[part.clone()].copy_from_slice(&whole[from]);
                block.valid = mask(&part);
            }
            return Ok(());
        }
        self.overlay(offset, buffer);
        if missed {
            Ok(())
        } else {
            pieces(offset, buffer.len()).try_for_each(|(number, ..)| self.block(number).map(drop))
        }
    }

    /// Copies what the cache has over bytes from the chip.
    fn overlay(&self, offset: u32, buffer: &mut [u8]) {
        for (number, part, to) in pieces(offset, buffer.len()) {
            let Some(block) = self.find(number) else { continue };
            for (from, to) in part.zip(to).filter(|(from, _)| block.valid >> from & 1 != 0) {
                buffer[to] = block.bytes[from];
            }
        }
    }

    pub fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), C::Error> {
        for (number, part, from) in pieces(offset, data.len()) {
            let block = self.block(number)?;
            (block.valid, block.dirty) = (block.valid | mask(&part), block.dirty | mask(&part));
            block.bytes[part].copy_from_slice(&data[from]);
        }
        Ok(())
    }

    /// Writes the dirty bytes in as few runs as it can. A run takes known bytes between them along, which
    /// does no harm: a torn write leaves each byte old or new.
    pub fn flush(&mut self) -> Result<(), C::Error> {
        loop {
            let dirty = self.blocks.iter().filter(|block| block.dirty != 0);
            let Some(start) =
                dirty.map(|block| block.number * BLOCK as u32 + block.dirty.trailing_zeros()).min()
            else {
                return Ok(());
            };
            let (mut run, mut len) = ([0; RUN], 0);
            'run: for (number, part, to) in
                pieces(start, RUN.min((self.chip.size() - start) as usize))
            {
                let Some(block) = self.find(number).filter(|block| block.dirty != 0) else { break };
                for (from, to) in part.zip(to) {
                    if block.valid >> from & 1 == 0 {
                        break 'run;
                    }
                    run[to] = block.bytes[from];
                    len = if block.dirty >> from & 1 != 0 { to + 1 } else { len };
                }
            }
            self.chip.write(start, &run[..len])?;
            for (number, part, _) in pieces(start, len) {
                let written = self.blocks.iter_mut().filter(|block| block.number == number);
                written.for_each(|block| block.dirty &= !mask(&part));
            }
        }
    }
}
