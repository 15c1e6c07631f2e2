//! Values, which lie in their item or, if they are too long for that, in a *chain* of overflow pages.
//!
//! Each of those starts with a link to the next, whose check covers how many are left. The last has no
//! use for a link. Where births matter, it has the chain's in that place.

use super::page::overflows;
use crate::btree::page::{BAD_LINK, Extent, NIL, Piece, Shape, birth_of, digest, follow, link_to};
use crate::btree::space::Builder;
use crate::index::Hit;
use crate::medium::{Done, Found, Outcome, Source, load, sound};

const LINK: usize = size_of::<u64>();

/// How many overflow pages an entry with these lengths has.
#[inline]
pub fn chain_len(page_bytes: usize, key: usize, value: usize) -> u32 {
    if overflows(page_bytes, key, value) { value.div_ceil(page_bytes - LINK) as u32 } else { 0 }
}

/// Where an entry's value is, if it lies in its item.
#[inline]
pub fn value_in_leaf(shape: &Shape, hit: &Hit) -> Option<Extent> {
    let len = hit.value_len as usize;
    let at = hit.at + u64::from(hit.key_len);
    (!overflows(shape.bytes(), hit.key_len as usize, len)).then_some(Extent { at, len })
}

/// A place in a chain.
#[derive(Clone, Copy)]
pub struct Chain {
    link: u64,
    pages: u32,
    bytes: usize,
}

impl Chain {
    /// It is empty if the value is in the item.
    #[inline]
    pub fn of(shape: &Shape, hit: &Hit) -> Self {
        let bytes = hit.value_len as usize;
        let pages = chain_len(shape.bytes(), hit.key_len as usize, bytes);
        Self { link: hit.at + u64::from(hit.key_len), pages, bytes }
    }

    /// The next page, and its part of the value.
    pub fn next(&mut self, source: &dyn Source, shape: &Shape) -> Found<(u32, Extent)> {
        if self.pages == 0 {
            return Ok(None);
        }
        let link = load(source, self.link)?;
        let page = follow(link, self.pages).ok_or_else(|| source.damaged(BAD_LINK, self.link))?;
        let len = self.bytes.min(shape.bytes() - LINK);
        *self = Self { link: shape.at(page), pages: self.pages - 1, bytes: self.bytes - len };
        Ok(Some((page, Extent { at: self.link + LINK as u64, len })))
    }

    fn birth(mut self, source: &dyn Source, shape: &Shape) -> Outcome<u64> {
        while self.next(source, shape)?.is_some() {}
        load(source, self.link).map(birth_of)
    }

    #[inline]
    pub fn free(self, builder: &mut Builder) -> Done {
        if self.pages == 0 { Ok(()) } else { self.free_pages(builder) }
    }

    fn free_pages(mut self, builder: &mut Builder) -> Done {
        let mut birth = 0;
        if builder.minds_births() {
            birth = sound(self.birth(&builder.logger.medium, builder.shape))?.unwrap_or(0);
        }
        while let Some((page, _)) = self.next(&builder.logger.medium, builder.shape)? {
            builder.free(page, birth)?;
        }
        Ok(())
    }
}

/// Writes a value to overflow pages. Returns the link to the first, and the value's checksum.
pub fn write_chain(builder: &mut Builder, value: &[u8]) -> Outcome<(u64, u64)> {
    let parts = value.chunks(builder.shape.bytes() - LINK);
    let mut left = parts.len() as u32;
    let mut page = builder.take()?;
    let first = link_to(page, left);
    let mut sum = 0;
    for part in parts {
        let at = builder.shape.at(page);
        left -= 1;
        page = if left > 0 { builder.take()? } else { NIL };
        let link =
            if left == 0 && builder.minds_births() { builder.stamp() } else { link_to(page, left) };
        builder.logger.stage(at, &link.to_le_bytes())?;
        builder.logger.stage(at + LINK as u64, part)?;
        sum = digest(sum, part);
    }
    Ok((first, sum))
}

/// Verifies an entry's value, and reads it if there is a buffer, of its length.
#[inline(always)]
pub fn read_value<S: Source + ?Sized>(
    source: &S,
    shape: &Shape,
    hit: &Hit,
    buffer: Option<&mut [u8]>,
) -> Done {
    let sum = match value_in_leaf(shape, hit) {
        Some(value) => read_part(source, 0, value, buffer)?,
        None => read_chain(source.erased(), shape, hit, buffer)?,
    };
    if sum as u32 == hit.value_sum {
        Ok(())
    } else {
        Err(source.damaged("a value fails its checksum", hit.at))
    }
}

#[inline(always)]
fn read_part<S: Source + ?Sized>(
    source: &S,
    seed: u64,
    part: Extent,
    buffer: Option<&mut [u8]>,
) -> Outcome<u64> {
    match (source.lend(part.at, part.len), buffer) {
        // Loading from the buffer would wait for the stores to it.
        (Some(bytes), buffer) => {
            if let Some(buffer) = buffer {
                buffer.copy_from_slice(bytes);
            }
            Ok(digest(seed, bytes))
        }
        (None, Some(buffer)) => source.read(part.at, buffer).map(|()| digest(seed, buffer)),
        (None, None) => part.digest(source.erased(), seed),
    }
}

#[inline(never)]
fn read_chain(
    source: &dyn Source,
    shape: &Shape,
    hit: &Hit,
    mut buffer: Option<&mut [u8]>,
) -> Outcome<u64> {
    let mut chain = Chain::of(shape, hit);
    let mut sum = 0;
    while let Some((_, part)) = chain.next(source, shape)? {
        let place = buffer.as_mut().and_then(|rest| rest.split_off_mut(..part.len));
        sum = read_part(source, sum, part, place)?;
    }
    Ok(sum)
}

/// Whether an entry has this value. A damaged one is no value.
pub fn has_value(source: &dyn Source, shape: &Shape, hit: &Hit, value: &[u8]) -> Outcome<bool> {
    if hit.value_len as usize != value.len() {
        return Ok(false);
    }
    Ok(sound(compare_value(source, shape, hit, value))? == Some(true))
}

fn compare_value(source: &dyn Source, shape: &Shape, hit: &Hit, mut value: &[u8]) -> Outcome<bool> {
    let mut chain = Chain::of(shape, hit);
    let mut whole = value_in_leaf(shape, hit);
    while let Some(part) = chain.next(source, shape)?.map(|(_, part)| part).or(whole.take()) {
        let ours = Piece::Near(value.split_off(..part.len).unwrap_or_default());
        let stored = source.lend(part.at, part.len).map_or(Piece::Far(part), Piece::Near);
        if ours.compare(source, stored)?.is_ne() {
            return Ok(false);
        }
    }
    read_value(source, shape, hit, None).map(|()| true)
}
