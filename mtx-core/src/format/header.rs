//! The header: written once, at creation.

use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut};

use super::log::Front;
use super::{STATE_LINE, VERSION, checksum};
use crate::medium::{Found, Outcome, Source, reading};
use crate::{Error, Persist, Result};

/// Every byte has two bits or more, so that no single flip looks like an unwritten byte.
pub(crate) const MAGIC: [u8; 8] = *b"\x89mtxpool";

bitflags::bitflags! {
    /// Parts of the format that a pool uses. A pool with an unknown bit is refused.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Features: u32 {
        /// Entries are byte strings in chains of cells.
        const BYTE_STRINGS = 1;
        /// There is a table of clients' results.
        const RECEIPTS = 1 << 1;
        /// The tree is a B+-tree, in pages.
        const PAGES = 1 << 2;
        /// The B+-tree has snapshots, which a release that does not know them must not write under.
        const SNAPSHOTS = 1 << 3;
    }
}

/// A name, padded with zeros, and a size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct TypeName {
    name: [u8; 28],
    size: u32,
}

impl TypeName {
    pub(crate) const NONE: Self = Self::new("", 0);

    /// Call this in a constant, so that a bad name fails the build.
    pub(crate) const fn new(name: &str, size: usize) -> Self {
        assert!(name.len() <= 28, "a type's or machine's NAME has at most 28 bytes");
        assert!(size <= 1 << 24, "a key or value type has at most 16 MiB");
        let mut padded = [0; 28];
        padded.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        Self { name: padded, size: size as u32 }
    }

    /// The name of an array of arrays. It ends with a hash of the whole name and of `shape`.
    pub(crate) const fn shaped(mut self, shape: u32) -> Self {
        let (mut hash, mut at) = (shape, 0);
        while at < self.name.len() {
            (hash, at) = (fnv(hash, self.name[at] as u32), at + 1);
        }
        let [a, b, c, d] = (hash | 1).to_le_bytes();
        self.name.split_at_mut(23).1.copy_from_slice(&[0, a, b, c, d]);
        self
    }

    pub(crate) fn name(&self) -> &str {
        let name = self.name.split(|&byte| byte == 0).next().unwrap_or_default();
        core::str::from_utf8(name).unwrap_or("?")
    }
}

/// One round of FNV-1a, on a word.
pub(crate) const fn fnv(hash: u32, word: u32) -> u32 {
    (hash ^ word).wrapping_mul(0x0100_0193)
}

/// What a pool holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Header(Fields);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
struct Fields {
    magic: [u8; 8],
    version: u32,
    features: u32,
    /// The size at creation. A structure that grows keeps its present size itself.
    size: u64,
    /// Its `size` is the number of client ids.
    structure: TypeName,
    key: TypeName,
    value: TypeName,
    checksum: u64,
}

static_assertions::assert_eq_size!(Fields, [u8; 128]);
static_assertions::const_assert_eq!(core::mem::offset_of!(Fields, structure), 24);

impl Header {
    pub(crate) fn new(
        size: u64,
        features: Features,
        structure: TypeName,
        [key, value]: [TypeName; 2],
        clients: u16,
    ) -> Self {
        let structure = TypeName { size: clients.into(), ..structure };
        let (magic, version, features) = (MAGIC, VERSION, features.bits());
        let mut fields =
            Fields { magic, version, features, size, structure, key, value, checksum: 0 };
        fields.checksum = fields.sum();
        Self(fields)
    }

    /// The same for a tree whose pages have 2^`shift` bytes, which ends the structure's name.
    #[cfg(feature = "btree")]
    pub(crate) fn with_pages(&self, shift: u8, snapshots: bool) -> Self {
        let mut features = self.features() | Features::PAGES;
        features.set(Features::SNAPSHOTS, snapshots);
        let mut fields = Fields { features: features.bits(), ..self.0 };
        fields.structure.name[27] = shift;
        Self(Fields { checksum: fields.sum(), ..fields })
    }

    #[cfg(feature = "btree")]
    #[doc(hidden)]
    pub fn page_shift(&self) -> u8 {
        self.0.structure.name[27]
    }

    /// Reads and validates the header. It writes nothing and needs no lock.
    pub fn read<P: Persist>(backend: &P) -> Result<Self, P::Error> {
        reading(backend, |source| Self::find(source))?.ok_or(Error::NotAPool)
    }

    /// `None` if the medium does not start with a header.
    fn find(source: &dyn Source) -> Found<Self> {
        let actual = source.size();
        if actual == 0 {
            return Err(source.refuse(Error::Empty));
        }
        let fields = Fields::load(source)?;
        let whole = fields.checksum == fields.sum();
        if fields.magic != MAGIC {
            // A shared medium lets only its header be read without the lock.
            if whole && !fields.is_unfinished() || Front::shows_use(source) == Ok(true) {
                return Err(source.damaged("the header's magic number is wrong", 0));
            }
            return Ok(None);
        }
        let Fields { version, features, .. } = fields;
        if version > VERSION || (whole && Features::from_bits(features).is_none()) {
            return Err(source.refuse(Error::NewerFormat { version, features }));
        }
        let expected = STATE_LINE.end.max(if whole { fields.size } else { 0 });
        if actual < expected {
            return Err(source.refuse(Error::Truncated { expected, actual }));
        }
        if !whole || version == 0 || fields.structure.size > u16::MAX.into() {
            return Err(source.damaged("the header fails its checksum", 0));
        }
        Ok(Some(Self(fields)))
    }

    /// Whether the medium holds noise or an unfinished creation, and no pool, not even a damaged one.
    pub(crate) fn is_absent(source: &dyn Source) -> Outcome<bool> {
        if source.size() == 0 {
            return Ok(false);
        }
        let fields = Fields::load(source)?;
        let whole = fields.checksum == fields.sum();
        let was_a_pool = fields.magic == MAGIC || whole && !fields.is_unfinished();
        Ok(!was_a_pool && !Front::shows_use(source)?)
    }

    /// The format version.
    pub fn version(&self) -> u32 {
        self.0.version
    }

    /// The parts of the format in use.
    pub fn features(&self) -> Features {
        Features::from_bits_retain(self.0.features)
    }

    /// The [tree's name](crate::Tree::name), or a user's [machine's](crate::engine::Machine::NAME).
    pub fn structure(&self) -> &str {
        self.0.structure.name()
    }

    /// Whether the structure has this short name. It spares a firmware the check for UTF-8.
    pub(crate) fn names(&self, name: &str) -> bool {
        self.0
            .structure
            .name
            .strip_prefix(name.as_bytes())
            .is_some_and(|rest| rest.first() == Some(&0))
    }

    /// The key type's name and size. Byte strings are `("bytes", 0)`.
    pub fn key_type(&self) -> (&str, u32) {
        (self.0.key.name(), self.0.key.size)
    }

    /// The value type's name and size.
    pub fn value_type(&self) -> (&str, u32) {
        (self.0.value.name(), self.0.value.size)
    }

    /// The number of client ids.
    pub fn clients(&self) -> u16 {
        self.0.structure.size as u16
    }

    pub(crate) fn types(&self) -> [TypeName; 2] {
        [self.0.key, self.0.value]
    }

    /// Everything behind the magic number.
    pub(crate) fn body(&self) -> &[u8] {
        &bytes_of(&self.0)[MAGIC.len()..]
    }
}

/// For salvage.
#[cfg(feature = "alloc")]
impl Header {
    /// Whatever these bytes say, unchecked, and whether their checksum holds.
    pub(crate) fn unverified(bytes: &[u8]) -> (Self, bool) {
        let fields: Fields = bytemuck::pod_read_unaligned(bytes);
        (Self(Fields { magic: MAGIC, ..fields }), fields.checksum == fields.sum())
    }
}

impl Fields {
    /// As much of them as the medium has.
    fn load(source: &dyn Source) -> Outcome<Self> {
        let mut fields = Self::zeroed();
        let present = source.size().min(size_of::<Self>() as u64) as usize;
        source.read(0, &mut bytes_of_mut(&mut fields)[..present])?;
        Ok(fields)
    }

    /// Creation writes the magic number last, over zeros.
    fn is_unfinished(&self) -> bool {
        self.magic.iter().zip(MAGIC).all(|(&is, whole)| is == 0 || is == whole)
    }

    fn sum(&self) -> u64 {
        checksum(0, &bytes_of(self)[MAGIC.len()..120])
    }
}
