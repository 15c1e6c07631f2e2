//! A queue of words. They lie in *chunks*, which are pages too, each with a link to the next at its end.

use bytemuck::{Pod, Zeroable};

use crate::btree::page::{BAD_LINK, NIL, Pages, Shape, follow, link_to};
use crate::engine::Logger;
use crate::medium::{Done, Outcome, load};

#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
struct Place {
    chunk: u32,
    index: u32,
}

impl Place {
    fn at(self, shape: &Shape) -> u64 {
        shape.at(self.chunk) + u64::from(self.index) * size_of::<u64>() as u64
    }

    /// The page that the link here leads to.
    fn follow(self, pages: Pages<'_>) -> Outcome<u32> {
        let link = load(pages.source, self.at(pages.shape))?;
        follow(link, self.index + 1).ok_or_else(|| pages.damaged(BAD_LINK, self.chunk))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Queue {
    pub len: u32,
    head: Place,
    tail: Place,
}

impl Queue {
    /// Moves the head to the next chunk if it has used up its own, and returns that one.
    pub fn leave_spent_chunk(&mut self, pages: Pages<'_>) -> Outcome<Option<u32>> {
        if self.head.index < pages.shape.chunk_len() {
            return Ok(None);
        }
        let spent = self.head.chunk;
        self.head = Place { chunk: self.head.follow(pages)?, index: 0 };
        Ok(Some(spent))
    }

    /// Takes the link at the head, which is not at the end of a chunk.
    pub fn pop_page(&mut self, pages: Pages<'_>) -> Outcome<u32> {
        let page = self.head.follow(pages)?;
        self.advance();
        Ok(page)
    }

    /// The same for a word that is no link.
    pub fn pop_word(&mut self, pages: Pages<'_>) -> Outcome<u64> {
        let word = load(pages.source, self.head.at(pages.shape))?;
        self.advance();
        Ok(word)
    }

    fn advance(&mut self) {
        self.head.index += 1;
        self.len = self.len.saturating_sub(1);
    }

    /// The chunks that the head and the tail are in, each once.
    pub fn end_chunks(&self) -> impl Iterator<Item = u32> + use<> {
        let tail = if self.tail.chunk == self.head.chunk { NIL } else { self.tail.chunk };
        [self.head.chunk, tail].into_iter().filter(|&chunk| chunk != NIL)
    }

    #[inline]
    pub fn needs_chunk(&self, shape: &Shape) -> bool {
        self.tail.chunk == NIL || self.tail.index >= shape.chunk_len()
    }

    pub fn add_chunk(&mut self, logger: &mut Logger<'_>, shape: &Shape, chunk: u32) -> Done {
        let last = self.tail;
        self.tail = Place { chunk, index: 0 };
        if last.chunk == NIL {
            self.head = self.tail;
            return Ok(());
        }
        logger.stage(last.at(shape), &link_to(chunk, last.index + 1).to_le_bytes())
    }

    /// Appends a link, for which the last chunk has room.
    pub fn push_page(&mut self, logger: &mut Logger<'_>, shape: &Shape, page: u32) -> Done {
        self.push_word(logger, shape, link_to(page, self.tail.index + 1))
    }

    pub fn push_word(&mut self, logger: &mut Logger<'_>, shape: &Shape, word: u64) -> Done {
        let at = self.tail.at(shape);
        self.tail.index += 1;
        self.len = self.len.saturating_add(1);
        logger.stage(at, &word.to_le_bytes())
    }
}
