//! The types that a header names, and how their bytes read as text.

use mtx_core::format::Header;

/// The keys or the values of a pool.
#[derive(Clone, Copy)]
pub struct Type<'a> {
    /// An array has its element's.
    name: &'a str,
    size: usize,
}

impl<'a> Type<'a> {
    pub fn both(header: &'a Header) -> [Self; 2] {
        [header.key_type(), header.value_type()]
            .map(|(name, size)| Self { name, size: size as usize })
    }

    /// The size of the number that it is named after.
    fn element(self) -> Option<usize> {
        let bits = self.name.strip_prefix(['u', 'i', 'f'])?;
        ["8", "16", "32", "64", "128"]
            .iter()
            .position(|&known| known == bits)
            .map(|power| 1 << power)
    }

    pub fn is_integer(self) -> bool {
        self.element() == Some(self.size) && !self.name.starts_with('f')
    }

    /// A number is itself, and all else is its bytes in hexadecimal.
    pub fn show(self, bytes: &[u8], hex: bool) -> String {
        let (bits, unused) = (
            || bytes.iter().rfold(0, |sum: u128, &byte| sum << 8 | u128::from(byte)),
            128 - 8 * bytes.len().min(16),
        );
        match (self.name, self.size) {
            _ if self.is_integer() && hex => format!("{:01$x}", bits(), 2 * self.size),
            (name, _) if self.is_integer() && name.starts_with('u') => bits().to_string(),
            _ if self.is_integer() => ((bits() << unused).cast_signed() >> unused).to_string(),
            ("f32", 4) if !hex => format!("{:?}", f32::from_bits(bits() as u32)),
            ("f64", 8) if !hex => format!("{:?}", f64::from_bits(bits() as u64)),
            _ => hex::encode(bytes),
        }
    }
}

impl std::fmt::Display for Type<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { name, size } = *self;
        match self.element() {
            Some(element) if element != size => write!(formatter, "[{name}; {}]", size / element),
            None if size > 0 => write!(formatter, "{name} ({size} bytes)"),
            _ => formatter.write_str(name),
        }
    }
}

/// `bytes` or `u64`, as `--type` has them, or else both types.
pub fn kind(header: &Header) -> String {
    match Type::both(header).map(|one| one.to_string()) {
        [key, value] if key == value && ["bytes", "u64"].contains(&&key[..]) => key,
        [key, value] => format!("{key} => {value}"),
    }
}
