//! Reading a slotted page.

use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};

use crate::btree::page::{
    BAD_LINK, BAD_PAGE, Extent, Kind, PART, Pages, Patch, Piece, Shape, digest, follow, page_mask,
};
use crate::btree::path::Spot;
use crate::entry::BAD_ENTRY;
use crate::index::Hit;
use crate::medium::{Done, Fault, Outcome, Source, Window};
use crate::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The most bytes of its keys' common prefix that a page keeps.
pub const PREFIX: usize = 32;
/// Set in the `key_len` of a removed entry's pointer.
pub const REMOVED: u16 = 1 << 15;
/// Offsets and sizes in a page are counted in units of this many bytes.
pub const UNIT: usize = 8;
pub const HEADER: usize = size_of::<Header>();
pub const STATUS: usize = core::mem::offset_of!(Header, status);
pub const ITEM_HEADER: usize = size_of::<ItemHeader>();
pub const POINTER: usize = size_of::<Pointer>();

/// A spot's `taken`, unless the search has seen that its leaf has no patch.
pub const MAY_HAVE_PATCH: u32 = 1;

static_assertions::const_assert_eq!(HEADER, 64);

/// The part of a header that a record changes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Status {
    /// Covers the directory in use, and all of the header behind this.
    pub sum: u32,
    /// The pointers in use, those of removed entries too.
    pub count: u16,
    /// Where the lowest item is.
    pub heap: u16,
    /// The [`weight`] of the live items.
    pub load: u16,
    /// Which directory is in use.
    pub side: u16,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    pub birth: u64,
    pub status: Status,
    /// The pointers that a directory has room for.
    pub room: u16,
    pub prefix_len: u8,
    pub leaf: u8,
    pub bounds: [u32; 2],
    pub prefix: [u8; PREFIX],
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Pointer {
    /// The four bytes of the key behind the prefix, as a number that sorts like them. It spares a
    /// search nearly all visits to items. Fixed-size keys have 0.
    pub head: u32,
    pub item: u16,
    /// Fixed-size keys have 0.
    pub key_len: u16,
}

/// The start of an item. The key follows, and then the value or a link to its overflow pages.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct ItemHeader {
    /// Covers the key and both lengths.
    pub key_sum: u32,
    pub value_sum: u32,
    pub value_len: u32,
}

/// How much of a page an item takes, with a pointer in each directory.
#[inline]
pub fn weight(key: usize, payload: usize) -> usize {
    (ITEM_HEADER + key + payload).next_multiple_of(UNIT) + 2 * POINTER
}

/// The weight that a page of this size can hold. An inner page has one link more than items.
#[inline]
pub fn capacity(page_bytes: usize) -> usize {
    page_bytes - HEADER - 2 * POINTER
}

/// No item weighs more than half a page, so the entries of a page and one more fit in two.
#[inline]
pub fn max_key(page_bytes: usize) -> usize {
    capacity(page_bytes) / 2 - weight(0, size_of::<u64>())
}

/// Whether a value lies in overflow pages.
#[inline]
pub fn overflows(page_bytes: usize, key: usize, value: usize) -> bool {
    weight(key, value) > capacity(page_bytes) / 2
}

/// How many bytes follow the key in an entry's item.
#[inline]
pub fn payload_len(page_bytes: usize, key: usize, value: usize) -> usize {
    if overflows(page_bytes, key, value) { size_of::<u64>() } else { value }
}

impl Pointer {
    #[inline]
    pub fn is_live(self) -> bool {
        self.key_len & REMOVED == 0
    }

    #[inline]
    pub fn offset(self) -> usize {
        usize::from(self.item) * UNIT
    }

    #[inline]
    pub fn key_len(self, shape: &Shape) -> usize {
        shape.fixed.map_or((self.key_len & !REMOVED).into(), |[key, _]| key as usize)
    }
}

impl Header {
    #[inline]
    pub fn count(&self) -> usize {
        self.status.count.into()
    }

    #[inline]
    pub fn load(&self) -> usize {
        usize::from(self.status.load) * UNIT
    }

    #[inline]
    pub fn heap(&self) -> usize {
        usize::from(self.status.heap) * UNIT
    }

    #[inline]
    pub fn prefix(&self) -> &[u8] {
        &self.prefix[..usize::from(self.prefix_len).min(PREFIX)]
    }

    /// Where in the page a pointer of a directory is.
    #[inline]
    pub fn offset(&self, side: u16, index: usize) -> usize {
        HEADER + POINTER * (usize::from(side) * usize::from(self.room) + index)
    }

    /// The same for the directory in use.
    #[inline]
    pub fn pointer_offset(&self, index: usize) -> usize {
        self.offset(self.status.side, index)
    }

    #[inline]
    pub fn link_offset(&self, index: usize) -> usize {
        self.offset(1, index)
    }

    /// What an inner page has in place of bounds: a check of the fields that place its links.
    #[inline]
    pub fn link_check(&self) -> [u32; 2] {
        [!u32::from(self.status.count), !u32::from(self.room)]
    }

    /// Its checksum in `page`, given the digest of the directory.
    #[inline]
    pub fn sum(&self, page: u32, directory: u64) -> u32 {
        digest(directory, &bytes_of(self)[STATUS + 4..]) as u32 ^ page_mask(page)
    }
}

/// A pointer that a transaction has changed, and the page has not.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Pending {
    /// Where in the page it goes, or 0 if there is none.
    pub offset: u32,
    pub pointer: Pointer,
}

/// A leaf's patch is its status and a pointer, whose offset in units is the patch's place. An inner
/// page's is a link.
pub fn leaf_patch(page: u32, status: Status, pending: Pending) -> Patch {
    let mut bytes = [0; 20];
    bytes[..12].copy_from_slice(bytes_of(&status));
    bytes[12..].copy_from_slice(bytes_of(&pending.pointer));
    Patch { page, place: (pending.offset / UNIT as u32) as u16 | Patch::WHOLE, bytes }
}

#[inline]
pub fn patch_offset(patch: &Patch) -> usize {
    usize::from(patch.place & !Patch::WHOLE) * UNIT
}

/// What has been read of a page. It borrows nothing, and so outlasts a write.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Outline {
    /// With a transaction's patch made.
    pub header: Header,
    pub page: u32,
    pub pending: Pending,
    /// 1 if the directory in use is one that the transaction has staged.
    pub switched: u32,
    /// 1 if the transaction has a patch for it.
    pub patched: u32,
}

impl Outline {
    #[inline]
    pub fn is_patched(&self) -> bool {
        self.patched != 0
    }
}

/// An item that has been found in a page, or is on its way to one.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub header: ItemHeader,
    pub key: Piece<'a>,
    pub payload: Piece<'a>,
    /// All its bytes, if it is in a page that is lent.
    pub whole: Option<&'a [u8]>,
}

impl Item<'_> {
    #[inline]
    pub fn weight(&self) -> usize {
        weight(self.key.len(), self.payload.len())
    }

    /// How many bytes it has in a page.
    #[inline]
    pub fn size(&self) -> usize {
        self.weight() - 2 * POINTER
    }

    #[inline]
    pub fn has_sound_key(&self, source: &dyn Source) -> Outcome<bool> {
        Ok(self.key.digest(source, self.header.value_len.into())? as u32 == self.header.key_sum)
    }
}

/// Reads a page.
#[derive(Clone, Copy)]
pub struct Page<'a> {
    pub window: Window<'a>,
    pub shape: &'a Shape,
    pub outline: Outline,
}

impl<'a> Page<'a> {
    /// Goes back to a page that was opened before.
    #[inline(always)]
    pub fn again(pages: Pages<'a>, outline: &Outline) -> Self {
        let window = Window::new(pages.source, pages.shape.at(outline.page), pages.shape.bytes());
        Self { window, shape: pages.shape, outline: *outline }
    }

    /// Reads the header as it is stored, and verifies nothing.
    #[inline(always)]
    pub fn stored(pages: Pages<'a>, page: u32) -> Outcome<Self> {
        let mut opened = Self::again(pages, &Outline { page, ..Outline::default() });
        opened.outline.header = opened.window.get(0)?;
        Ok(opened)
    }

    /// The same with a leaf's patch.
    #[inline(always)]
    pub fn leaf(pages: Pages<'a>, page: u32) -> Outcome<Self> {
        let mut opened = Self::stored(pages, page)?;
        let mut found = None;
        pages.each_patch(page, Kind::Leaf, |patch| found = Some(*patch))?;
        if let Some(patch) = found {
            let outline = &mut opened.outline;
            let status: Status = pod_read_unaligned(&patch.bytes[..12]);
            outline.switched = (status.side != outline.header.status.side).into();
            outline.patched = 1;
            outline.header.status = status;
            outline.pending.offset = patch_offset(&patch) as u32;
            outline.pending.pointer = pod_read_unaligned(&patch.bytes[12..]);
        }
        Ok(opened)
    }

    /// The leaf in which a search has just ended.
    #[inline(always)]
    pub fn at_spot(pages: Pages<'a>, spot: &Spot) -> Outcome<Self> {
        let patches = pages.patches.filter(|_| spot.taken == MAY_HAVE_PATCH);
        Self::leaf(Pages { patches, ..pages }, spot.path.leaf)
    }

    /// Opens an inner page to follow a link. One read from the wrong place could be an old one, which
    /// passes its own check and leads to a freed page.
    #[inline(always)]
    pub fn inner(pages: Pages<'a>, page: u32) -> Outcome<Self> {
        let opened = Self::stored(pages, page)?;
        if opened.header().bounds != opened.header().link_check() {
            return Err(pages.damaged(BAD_PAGE, page));
        }
        Ok(opened)
    }

    /// Also verifies the header and the directory, and that the page is of the kind expected.
    pub fn verified(pages: Pages<'a>, page: u32, kind: Kind) -> Outcome<Self> {
        let opened =
            if kind == Kind::Leaf { Self::leaf(pages, page) } else { Self::stored(pages, page) }?;
        opened.verify(kind)?;
        Ok(opened)
    }

    #[inline(always)]
    pub fn verify(&self, kind: Kind) -> Done {
        let header = self.header();
        let fits = header.leaf == u8::from(kind == Kind::Leaf)
            && header.status.side < 2
            && header.pointer_offset(header.count()) <= self.shape.bytes();
        if fits
            && header.status.sum
                == header.sum(self.outline.page, self.digest(self.outline.pending)?)
        {
            return Ok(());
        }
        Err(self.damaged(BAD_PAGE))
    }

    #[inline]
    pub fn header(&self) -> &Header {
        &self.outline.header
    }

    #[inline]
    pub fn damaged(&self, what: &'static str) -> Fault {
        self.window.source.damaged(what, self.window.start)
    }

    #[inline(always)]
    pub fn piece(&self, offset: usize, len: usize) -> Piece<'a> {
        Piece::within(&self.window, offset, len)
    }

    /// The digest of the directory in use, with one pointer changed.
    #[inline(always)]
    pub fn digest(&self, pending: Pending) -> Outcome<u64> {
        let start = self.header().pointer_offset(0);
        let len = POINTER * self.header().count();
        match pending.offset {
            0 => self.piece(start, len).digest(self.window.source, 0),
            _ => digest_changed(self.window, start, len, pending),
        }
    }

    /// A pointer as the page has it. A patch changes neither its head nor the key that it leads to.
    #[inline(always)]
    pub fn stored_pointer(&self, index: usize) -> Outcome<Pointer> {
        self.window.get(self.header().pointer_offset(index) as u64)
    }

    #[inline(always)]
    pub fn pointer(&self, index: usize) -> Outcome<Pointer> {
        match self.header().pointer_offset(index) == self.outline.pending.offset as usize {
            true => Ok(self.outline.pending.pointer),
            false => self.stored_pointer(index),
        }
    }

    #[inline(always)]
    pub fn key(&self, pointer: Pointer) -> Piece<'a> {
        self.piece(pointer.offset() + ITEM_HEADER, pointer.key_len(self.shape))
    }

    #[inline(always)]
    pub fn item(&self, pointer: Pointer) -> Outcome<Item<'a>> {
        let header: ItemHeader = self.window.get(pointer.offset() as u64)?;
        let key_len = pointer.key_len(self.shape);
        let len = payload_len(self.shape.bytes(), key_len, header.value_len as usize);
        let whole = self.window.lent(pointer.offset() as u64, weight(key_len, len) - 2 * POINTER);
        if let Some(bytes) = whole {
            let (key, rest) = bytes[ITEM_HEADER..].split_at(key_len);
            return Ok(Item {
                header,
                key: Piece::Near(key),
                payload: Piece::Near(&rest[..len]),
                whole,
            });
        }
        let far =
            |offset: usize, len| Piece::Far(Extent { at: self.window.start + offset as u64, len });
        let start = pointer.offset() + ITEM_HEADER;
        Ok(Item { header, key: far(start, key_len), payload: far(start + key_len, len), whole })
    }

    /// The entry that a pointer leads to, unverified.
    #[inline(always)]
    pub fn unverified_hit(&self, pointer: Pointer) -> Outcome<Hit> {
        let header: ItemHeader = self.window.get(pointer.offset() as u64)?;
        Ok(hit_of(self.window.start, pointer, self.shape, header))
    }

    /// The same, once its key has passed its checksum.
    #[inline(always)]
    pub fn hit(&self, pointer: Pointer) -> Outcome<Hit> {
        let header: ItemHeader = self.window.get(pointer.offset() as u64)?;
        let key_sum = self.key(pointer).digest(self.window.source, header.value_len.into())?;
        let hit = hit_of(self.window.start, pointer, self.shape, header);
        if key_sum as u32 != header.key_sum || !has_possible_lengths(self.shape, &hit) {
            return Err(self.window.source.damaged(BAD_ENTRY, hit.at));
        }
        Ok(hit)
    }

    pub fn verify_key(&self, pointer: Pointer) -> Done {
        match self.item(pointer)?.has_sound_key(self.window.source)? {
            true => Ok(()),
            false => Err(self
                .window
                .source
                .damaged(BAD_ENTRY, self.window.start + pointer.offset() as u64)),
        }
    }

    /// The link to a child of an inner page, unchecked.
    #[inline(always)]
    pub fn link(&self, pages: Pages<'_>, index: usize) -> Outcome<u64> {
        let offset = self.header().link_offset(index);
        let mut link = self.window.get(offset as u64)?;
        pages.each_patch(self.outline.page, Kind::Inner, |patch| {
            if patch_offset(patch) == offset {
                link = pod_read_unaligned(&patch.bytes[..8]);
            }
        })?;
        Ok(link)
    }

    #[inline(always)]
    pub fn child(&self, pages: Pages<'_>, index: usize) -> Outcome<u32> {
        follow(self.link(pages, index)?, 0).ok_or_else(|| self.damaged(BAD_LINK))
    }
}

#[inline]
pub fn hit_of(page_start: u64, pointer: Pointer, shape: &Shape, header: ItemHeader) -> Hit {
    Hit {
        at: page_start + (pointer.offset() + ITEM_HEADER) as u64,
        key_len: pointer.key_len(shape) as u32,
        value_len: header.value_len,
        value_sum: header.value_sum,
        ..Hit::default()
    }
}

/// Only a forged checksum lets an entry with others through.
#[inline]
pub fn has_possible_lengths(shape: &Shape, hit: &Hit) -> bool {
    match shape.fixed {
        Some([_, value]) => hit.value_len == value,
        None => hit.key_len as usize <= MAX_KEY_BYTES && hit.value_len as usize <= MAX_VALUE_BYTES,
    }
}

/// The digest of the `len` bytes from `start` on, with `pending` in its place among them.
#[inline(never)]
fn digest_changed(window: Window<'_>, start: usize, len: usize, pending: Pending) -> Outcome<u64> {
    let changed = (pending.offset as usize).wrapping_sub(start);
    if changed >= len {
        return Err(window.source.damaged(BAD_PAGE, window.start));
    }
    let before = changed - changed % PART;
    let behind = len.min(before + PART);
    let mut sum = 0;
    if before > 0 {
        sum = Piece::within(&window, start, before).digest(window.source, sum)?;
    }
    let part = &mut [0; PART][..behind - before];
    window.read((start + before) as u64, part)?;
    part[changed - before..][..POINTER].copy_from_slice(bytes_of(&pending.pointer));
    sum = digest(sum, part);
    if behind < len {
        sum = Piece::within(&window, start + behind, len - behind).digest(window.source, sum)?;
    }
    Ok(sum)
}
