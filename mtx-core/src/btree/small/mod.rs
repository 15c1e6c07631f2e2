//! Pages of 256 bytes, for entries of up to 16.
//!
//! This format is generic over the map's types, as its speed comes from comparing keys in line.

mod audit;
mod edit;
mod inner;
mod leaf;
mod search;
mod shift;

pub use edit::{in_place, write_slot};

use super::page::{Kind, Measures, Pages, Patch, Patches};
use crate::medium::{Outcome, Source};

const PAGE: usize = 256;
type Bytes = [u8; PAGE];

pub const MEASURES: Measures = Measures {
    shift: PAGE.ilog2() as u8,
    birth_offsets: [inner::BIRTH as u8, leaf::BIRTH as u8],
    fetched_lines: (PAGE / 64) as u8,
    paths: 2,
    has_patch_room: true,
    longest_chain: 0,
};

/// The format, for a map with the layout `L`.
#[derive(Clone, Copy)]
pub struct Small<L>(pub L);

#[inline]
fn start_of(page: u32) -> u64 {
    u64::from(page) * PAGE as u64
}

/// A page where it lies, or else a `copy` of it, made with one read and then patched.
#[cfg_attr(target_pointer_width = "64", inline(always))]
fn open<'a, S: Source + ?Sized>(
    pages: &Pages<'a, S>,
    page: u32,
    kind: Kind,
    copy: &'a mut Option<Bytes>,
) -> Outcome<&'a Bytes> {
    match lent(pages, page, kind) {
        Some(bytes) => Ok(bytes),
        None => fetch(pages.source.erased(), pages.patches_of(page, kind), page, copy),
    }
}

/// A page where it lies, if the backend lends it and it has no patch.
#[inline(always)]
fn lent<'a, S: Source + ?Sized>(pages: &Pages<'a, S>, page: u32, kind: Kind) -> Option<&'a Bytes> {
    if pages.patches_of(page, kind).is_some() {
        return None;
    }
    pages.source.lend(start_of(page), PAGE)?.first_chunk()
}

#[inline(never)]
fn fetch<'a>(
    source: &dyn Source,
    patches: Option<&Patches>,
    page: u32,
    copy: &'a mut Option<Bytes>,
) -> Outcome<&'a Bytes> {
    let bytes = copy.insert([0; PAGE]);
    source.read(start_of(page), bytes)?;
    if let Some(patches) = patches {
        patches.each(source, page, &mut |patch| {
            let (offset, new) = contents(patch);
            bytes[offset..][..new.len()].copy_from_slice(new);
        })?;
    }
    Ok(bytes)
}

/// A patch is a slot or a link. Its place is an offset, and above that a length.
fn patch(page: u32, offset: usize, new: &[u8]) -> Patch {
    let mut bytes = [0; 20];
    bytes[..new.len()].copy_from_slice(new);
    Patch { page, place: u16::from_le_bytes([offset as u8, new.len() as u8]), bytes }
}

/// The offset and the bytes of a patch. They lie within the page.
#[inline]
fn contents(patch: &Patch) -> (usize, &[u8]) {
    let [offset, len] = patch.place.to_le_bytes().map(usize::from);
    (offset, &patch.bytes[..len.min(patch.bytes.len()).min(PAGE - offset)])
}
