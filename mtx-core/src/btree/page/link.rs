//! Links to pages. Each checks itself, so that none leads to an old copy of a page.

pub const BAD_LINK: &str = "a link to a page fails its check";

/// The size of a link in a small inner page.
pub const SHORT_LINK: usize = 5;

/// A page's number, and above it a check that also covers `salt`.
#[inline]
pub fn link_to(page: u32, salt: u32) -> u64 {
    let check = !page.wrapping_mul(0x85eb_ca6b).wrapping_add(salt.wrapping_mul(0xc2b2_ae35));
    u64::from(page) | u64::from(check) << 32
}

#[inline]
pub fn follow(link: u64, salt: u32) -> Option<u32> {
    (link == link_to(link as u32, salt)).then_some(link as u32)
}

/// A page's number, and a byte that changes with any one of its four.
#[inline]
pub fn short_link_to(page: u32) -> [u8; SHORT_LINK] {
    let [a, b, c, d] = page.to_le_bytes();
    let halves = page ^ page >> 16;
    [a, b, c, d, (halves ^ halves >> 8) as u8 ^ 0xa5]
}

/// The link is in the low bytes.
#[inline]
pub fn follow_short(link: u64) -> Option<u32> {
    let page = link as u32;
    (short_link_to(page)[4] == (link >> 32) as u8 && page != 0).then_some(page)
}
