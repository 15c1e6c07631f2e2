//! Hinting which keys come next.

use mtx_core::MAX_KEY_BYTES;

use crate::codec::{Encode, Key, Value};
use crate::read::OpenTable;
use crate::source::Source;

/// How many keys a map fetches side by side.
const GROUP: usize = 32;

/// Keys that wait to be passed on together.
struct Group {
    bytes: [u8; MAX_KEY_BYTES],
    /// Where each starts, and where the last ends.
    edges: [usize; GROUP + 1],
    keys: usize,
}

impl Group {
    fn add(&mut self, source: &impl Source, key: &[u8]) {
        if self.keys == GROUP || self.edges[self.keys] + key.len() > MAX_KEY_BYTES {
            self.pass_on(source);
        }
        let start = self.edges[self.keys];
        if let Some(place) = self.bytes.get_mut(start..start + key.len()) {
            place.copy_from_slice(key);
            self.keys += 1;
            self.edges[self.keys] = start + key.len();
        }
    }

    fn pass_on(&mut self, source: &impl Source) {
        let mut keys = [&[][..]; GROUP];
        for (key, edges) in keys.iter_mut().zip(self.edges[..=self.keys].windows(2)) {
            *key = &self.bytes[edges[0]..edges[1]];
        }
        // The calls that follow report whatever is wrong.
        let _ = source.read(|map| {
            map.prefetch(&keys[..self.keys]);
            Ok(())
        });
        self.keys = 0;
    }
}

impl<S: Source, K: Key, V: Value> OpenTable<S, K, V> {
    /// Hints that `keys` are about to be read or updated. A large table then fetches their pages side by
    /// side, and not one after another. It changes nothing, and pays for up to about 32 keys at a time.
    pub fn prefetch(&self, keys: &[impl Encode<K>]) {
        let mut group = Group { bytes: [0; _], edges: [0; _], keys: 0 };
        for key in keys {
            if let Ok(key) = self.key(key).finish_key::<()>() {
                group.add(&self.source, key);
            }
        }
        group.pass_on(&self.source);
    }
}
