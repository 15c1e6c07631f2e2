//! The entries of one leaf, also if it is damaged.

use alloc::vec;
use alloc::vec::Vec;

use bytemuck::pod_read_unaligned;

use crate::btree::page::{
    CELL_HEADER, CellHeader, DEAD, HEADER, Open, Pages, SLOT_PAIR, STATUS, Slot, UNIT, digest,
    slot_offset,
};
use crate::btree::search::Hit;
use crate::entry::Sizes;
use crate::error::sound;
use crate::rescue::{Place, mend_byte};
use crate::{Layout, MAX_KEY_BYTES, MAX_VALUE_BYTES, Persist, Result};

/// A place is the offset of a slot's entry or of a cell, and above that a key's length.
const KEY_LEN: u32 = 48;

impl Open {
    fn parse(page: u32, at: u64, bytes: &[u8]) -> Self {
        Self { page, at, header: pod_read_unaligned(&bytes[..HEADER]) }
    }

    /// The directory in the page's `bytes`, if this can be a leaf's header.
    fn directory_in<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let side = self.header.status.side;
        let directory = bytes.get(self.offset(side & 1, 0)..self.offset(side & 1, self.count()));
        directory.filter(|_| self.header.leaf == 1 && side < 2)
    }

    fn place(&self, slot: Slot) -> Place {
        (self.at + u64::from(slot.cell) * UNIT as u64) | u64::from(slot.key_len) << KEY_LEN
    }
}

fn slots(directory: &[u8]) -> impl Iterator<Item = Slot> {
    directory.chunks_exact(size_of::<Slot>()).map(pod_read_unaligned)
}

impl<'a, P: Persist, L: Layout> Pages<'a, P, L> {
    pub fn hit_at(self, place: Place) -> Result<Hit<'a, P, L>, P::Error> {
        let at = place % (1 << KEY_LEN);
        if L::SMALL {
            return Ok(Hit::small(self, self.load(at)?));
        }
        let open = Open { page: 0, at, header: bytemuck::Zeroable::zeroed() };
        Hit::slotted(self, &open, Slot { head: 0, cell: 0, key_len: (place >> KEY_LEN) as u16 })
    }

    fn has_key(self, open: &Open, slot: Slot) -> Result<bool, P::Error> {
        let slot = Slot { key_len: slot.key_len & !DEAD, ..slot };
        let within = (HEADER..self.shape.bytes()).contains(&(usize::from(slot.cell) * UNIT));
        Ok(within && sound(self.hit_at(open.place(slot)))?.is_some())
    }

    /// Appends a leaf's live entries, and says whether it could tell them. A slotted leaf's may be damaged.
    pub fn sound_entries(self, leaf: u32, places: &mut Vec<Place>) -> Result<bool, P::Error> {
        if L::SMALL {
            let copy = &mut None;
            let (small, at) = (self.small(leaf, copy)?, self.shape.at(leaf));
            let sound = (0..16).filter_map(|slot| small.first_sound(small.live().0 & 1 << slot));
            places.extend(sound.map(|(slot, _)| at + slot_offset(slot) as u64));
            return Ok(true);
        }
        let Some(open) = sound(self.open_verified(leaf, true))? else { return Ok(false) };
        for index in 0..open.count() {
            let slot = self.slot(&open, index)?;
            places.extend((slot.key_len & DEAD == 0).then(|| open.place(slot)));
        }
        Ok(true)
    }

    fn bytes(self, page: u32) -> Result<Vec<u8>, P::Error> {
        let mut bytes = vec![0; self.shape.bytes()];
        self.read(self.shape.at(page), &mut bytes).map(|()| bytes)
    }

    /// The cells that are surely live in a slotted leaf that fails its checksum. `live` is their number.
    pub fn live_cells(self, leaf: u32, live: Option<u64>) -> Result<Vec<Place>, P::Error> {
        let (mut bytes, parse) =
            (self.bytes(leaf)?, |bytes: &[u8]| Open::parse(leaf, self.shape.at(leaf), bytes));
        let open = parse(&bytes);
        let Some(len) = open
            .directory_in(&bytes)
            .map(<[u8]>::len)
            .or(Some(0).filter(|_| open.header.birth != 0))
        else {
            return live
                .map_or(Ok(Vec::new()), |live| self.in_every_directory(&open, &bytes, live));
        };
        let start = open.offset(open.header.status.side & 1, 0);
        let zeroed = |line: &[u8]| line.iter().all(|&byte| byte == 0);
        let mut lines = bytes.chunks(64).take((start + len).div_ceil(64)).skip(start / 64);
        // A line of zeros explains the failure, and leaves the other slots as they were.
        let explained = len > 0 && lines.any(zeroed)
            || mend_byte(&mut bytes, (STATUS..HEADER).chain(start..start + len), |bytes| {
                let open = parse(bytes);
                open.directory_in(bytes)
                    .is_some_and(|slots| open.sum(digest(0, slots)) == open.header.status.sum)
            });
        let open = parse(&bytes);
        let slots = slots(open.directory_in(&bytes).filter(|_| explained).unwrap_or_default());
        Ok(slots
            .filter(|slot| slot.key_len & DEAD == 0 && slot.cell != 0)
            .map(|slot| open.place(slot))
            .collect())
    }

    /// With the header gone, the directory in use is one of the runs of ascending slots that have `live`
    /// entries. This gives what all those have in common.
    fn in_every_directory(
        self,
        open: &Open,
        bytes: &[u8],
        live: u64,
    ) -> Result<Vec<Place>, P::Error> {
        let mut common = None::<Vec<Place>>;
        for first in [0].into_iter().chain(live as usize..bytes.len() / SLOT_PAIR) {
            let (mut run, mut before) = (Vec::new(), None);
            for slot in slots(&bytes[HEADER + first * size_of::<Slot>()..]) {
                let key = open.key(self.shape.layout, slot);
                if run.len() as u64 == live
                    || !self.has_key(open, slot)?
                    || before.replace(key).map_or(Ok(false), |before| {
                        self.compare_stored(key, before).map(|order| order.is_le())
                    })?
                {
                    break;
                }
                run.extend((slot.key_len & DEAD == 0).then(|| open.place(slot)));
            }
            if run.len() as u64 == live {
                run.retain(|place| common.as_ref().is_none_or(|common| common.contains(place)));
                common = Some(run);
            }
        }
        Ok(common.unwrap_or_default())
    }

    /// Every cell in a slotted page whose key passes its checksum, live or not, the newest last.
    pub fn all_cells(self, page: u32) -> Result<Vec<Place>, P::Error> {
        let (bytes, mut places) = (self.bytes(page)?, Vec::new());
        let open = Open::parse(page, self.shape.at(page), &bytes);
        for at in (HEADER..bytes.len() - CELL_HEADER).step_by(UNIT).rev() {
            let header: CellHeader = pod_read_unaligned(&bytes[at..][..CELL_HEADER]);
            if header.key_sum == 0 || header.value_len as usize > MAX_VALUE_BYTES {
                continue;
            }
            for key_len in 0..=if L::FIXED { 0 } else { MAX_KEY_BYTES.min(bytes.len() - at) as u16 }
            {
                let slot = Slot { head: 0, cell: (at / UNIT) as u16, key_len };
                places.extend(self.has_key(&open, slot)?.then(|| open.place(slot)));
            }
        }
        Ok(places)
    }
}
