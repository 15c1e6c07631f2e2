//! The entries of one slotted leaf, also if it is damaged.

use alloc::vec;
use alloc::vec::Vec;

use bytemuck::pod_read_unaligned;

use super::Slotted;
use super::page::{
    HEADER, Header, ITEM_HEADER, ItemHeader, Outline, POINTER, Page, Pointer, REMOVED, STATUS, UNIT,
};
use crate::btree::format::Recover;
use crate::btree::page::{Kind, Pages, digest};
use crate::index::Hit;
use crate::medium::{Outcome, sound};
use crate::rescue::{Place, mend_byte};
use crate::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// A place is the offset of an item, and above that a key's length.
const KEY_LEN: u32 = 48;

fn place_of(page: &Page<'_>, pointer: Pointer) -> Place {
    (page.window.start + pointer.offset() as u64) | u64::from(pointer.key_len) << KEY_LEN
}

fn header_in(bytes: &[u8]) -> Header {
    pod_read_unaligned(&bytes[..HEADER])
}

/// The directory in a page's `bytes`, if they can have a leaf's header.
fn directory_in(bytes: &[u8]) -> Option<&[u8]> {
    let header = header_in(bytes);
    if header.leaf != 1 || header.status.side > 1 {
        return None;
    }
    bytes.get(header.pointer_offset(0)..header.pointer_offset(header.count()))
}

fn pointers(directory: &[u8]) -> impl Iterator<Item = Pointer> {
    directory.chunks_exact(POINTER).map(pod_read_unaligned)
}

fn bytes_of(page: &Page<'_>) -> Outcome<Vec<u8>> {
    let mut bytes = vec![0; page.shape.bytes()];
    page.window.read(0, &mut bytes)?;
    Ok(bytes)
}

fn has_key(page: &Page<'_>, pointer: Pointer) -> Outcome<bool> {
    let pointer = Pointer { key_len: pointer.key_len & !REMOVED, ..pointer };
    let within = (HEADER..page.shape.bytes()).contains(&pointer.offset());
    Ok(within && sound(page.hit(pointer))?.is_some())
}

impl Slotted<'_> {
    /// With the header gone, the directory in use is one of the runs of ascending pointers that have
    /// `live` entries. Another may be one that a transaction staged and gave up. This gives what all
    /// those have in common.
    fn in_every_directory(&self, page: &Page<'_>, bytes: &[u8], live: u64) -> Outcome<Vec<Place>> {
        let mut common = None::<Vec<Place>>;
        for first in [0].into_iter().chain(live as usize..bytes.len() / (2 * POINTER)) {
            let mut run = Vec::new();
            let mut before = None;
            for pointer in pointers(&bytes[HEADER + first * POINTER..]) {
                if run.len() as u64 == live || !has_key(page, pointer)? {
                    break;
                }
                let key = page.key(pointer);
                if let Some(before) = before.replace(key)
                    && self.compare(page.window.source, key, before)?.is_le()
                {
                    break;
                }
                run.extend(pointer.is_live().then(|| place_of(page, pointer)));
            }
            if run.len() as u64 == live {
                run.retain(|place| common.as_ref().is_none_or(|common| common.contains(place)));
                common = Some(run);
            }
        }
        Ok(common.unwrap_or_default())
    }
}

impl Recover for Slotted<'_> {
    fn is_sorted(&self) -> bool {
        true
    }

    fn hit_at(&self, pages: Pages<'_>, place: Place) -> Outcome<Hit> {
        let at = place % (1 << KEY_LEN);
        let page = Page::again(pages, &Outline { page: pages.shape.end(at), ..Outline::default() });
        let item = ((at - page.window.start) / UNIT as u64) as u16;
        page.hit(Pointer { head: 0, item, key_len: (place >> KEY_LEN) as u16 })
    }

    fn live_entries(&self, pages: Pages<'_>, leaf: u32, places: &mut Vec<Place>) -> Outcome<bool> {
        let Some(leaf) = sound(Page::verified(pages, leaf, Kind::Leaf))? else { return Ok(false) };
        for index in 0..leaf.header().count() {
            let pointer = leaf.pointer(index)?;
            places.extend(pointer.is_live().then(|| place_of(&leaf, pointer)));
        }
        Ok(true)
    }

    fn seems_a_leaf(&self, pages: Pages<'_>, page: u32) -> Outcome<bool> {
        Ok(Page::stored(pages, page)?.header().leaf == 1)
    }

    fn sure_entries(&self, pages: Pages<'_>, leaf: u32, live: Option<u64>) -> Outcome<Vec<Place>> {
        let page = Page::stored(pages, leaf)?;
        let header = page.header();
        let mut bytes = bytes_of(&page)?;
        let len = match directory_in(&bytes) {
            Some(directory) => directory.len(),
            None if header.birth != 0 => 0,
            None => {
                return live
                    .map_or(Ok(Vec::new()), |live| self.in_every_directory(&page, &bytes, live));
            }
        };
        let start = header.offset(header.status.side & 1, 0);
        let mut lines = bytes.chunks(64).take((start + len).div_ceil(64)).skip(start / 64);
        let passes = |bytes: &[u8]| {
            let header = header_in(bytes);
            directory_in(bytes).is_some_and(|directory| {
                header.sum(leaf, digest(0, directory)) == header.status.sum
            })
        };
        // A line of zeros explains the failure, and leaves the other pointers as they were.
        let has_zeros = len > 0 && lines.any(|line| line.iter().all(|&byte| byte == 0));
        if !has_zeros && !mend_byte(&mut bytes, (STATUS..HEADER).chain(start..start + len), passes)
        {
            return Ok(Vec::new());
        }
        let pointers = pointers(directory_in(&bytes).unwrap_or_default());
        let live = pointers.filter(|pointer| pointer.is_live() && pointer.item != 0);
        Ok(live.map(|pointer| place_of(&page, pointer)).collect())
    }

    fn all_entries(&self, pages: Pages<'_>, leaf: u32) -> Outcome<Vec<Place>> {
        let page = Page::stored(pages, leaf)?;
        let bytes = bytes_of(&page)?;
        let mut places = Vec::new();
        for at in (HEADER..bytes.len() - ITEM_HEADER).step_by(UNIT).rev() {
            let header: ItemHeader = pod_read_unaligned(&bytes[at..][..ITEM_HEADER]);
            if header.key_sum == 0 || header.value_len as usize > MAX_VALUE_BYTES {
                continue;
            }
            let longest =
                if pages.shape.fixed.is_some() { 0 } else { MAX_KEY_BYTES.min(bytes.len() - at) };
            for key_len in 0..=longest as u16 {
                let pointer = Pointer { head: 0, item: (at / UNIT) as u16, key_len };
                places.extend(has_key(&page, pointer)?.then(|| place_of(&page, pointer)));
            }
        }
        Ok(places)
    }
}
