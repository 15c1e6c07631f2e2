//! mtx as a [`Store`]: a typed table, and a map of `u64` pairs.

use std::path::Path;

use mtx_backend_local::{FileOptions, MappedFile, Method};
use mtx_core::{BytesMap, Guarantees, Layout, Map, Persist, Pool, Tree};
use mtx_tables::{Table, Tables};
use mtx_verify::{Verdict, ensure};

use super::{Store, timed};

const ROWS: Table<u64, &[u8]> = Table::new("rows");
/// The keys of one call of `prefetch`.
const PREFETCHED: usize = 32;

/// How updates are made.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// Each is durable on its own, with no transaction.
    Plain,
    Transactions,
    /// In transactions, with `prefetch` before updates and gets.
    Prefetch,
}

impl Way {
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Plain => " plain",
            Self::Transactions => "",
            Self::Prefetch => " prefetch",
        }
    }
}

/// The file of a pool that is yet to be created.
pub struct File<'a> {
    pub path: &'a Path,
    pub bytes: u64,
    pub method: Method,
    pub on_disk: bool,
}

impl File<'_> {
    fn create<L: Layout>(&self) -> Verdict<Pool<MappedFile, L>> {
        let options = FileOptions::new().method(self.method).prefault(!self.on_disk);
        let pool = options.create(self.path, self.bytes, |file| Pool::create(file, Tree::BTree))?;
        let durable = pool.backend().guarantees().contains(Guarantees::SURVIVES_POWER_LOSS);
        ensure!(durable || !self.on_disk, "--disk must name a folder on a disk");
        Ok(pool)
    }
}

pub struct InTable {
    pool: BytesMap<MappedFile>,
    way: Way,
}

impl InTable {
    pub fn create(file: &File<'_>, way: Way) -> Verdict<Self> {
        Ok(Self { pool: file.create()?, way })
    }

    fn commit(&mut self, keys: &[u64], value: Option<&[u8]>) -> Verdict {
        let mut transaction = self.pool.begin()?;
        let mut table = transaction.open(ROWS)?;
        for keys in keys.chunks(PREFETCHED) {
            if self.way == Way::Prefetch {
                table.prefetch(keys);
            }
            for key in keys {
                match value {
                    Some(value) => _ = table.put(key, value)?,
                    None => ensure!(table.discard(key)?, "mtx lost a key"),
                }
            }
        }
        Ok(transaction.commit()?)
    }
}

impl Store for InTable {
    fn update(&mut self, keys: &[u64], size: usize, value: Option<&[u8]>) -> Verdict<f64> {
        timed(|| keys.chunks(size).try_for_each(|keys| self.commit(keys, value)))
    }

    fn read(&mut self, keys: &[u64], first: u8) -> Verdict<f64> {
        timed(|| {
            let table = self.pool.table(ROWS)?;
            let mut buffer = [0; 256];
            for keys in keys.chunks(PREFETCHED) {
                if self.way == Way::Prefetch {
                    table.prefetch(keys);
                }
                for key in keys {
                    let row = table.row(key)?.ok_or("mtx lost a key")?;
                    ensure!(row.value(&mut buffer)?[0] == first, "mtx gave a wrong value");
                }
            }
            Ok(())
        })
    }
}

pub struct InMap {
    map: Map<MappedFile, u64, u64>,
    way: Way,
}

impl InMap {
    pub fn create(file: &File<'_>, way: Way) -> Verdict<Self> {
        Ok(Self { map: file.create()?, way })
    }

    fn commit(&mut self, keys: &[u64], value: Option<u64>) -> Verdict {
        let mut transaction = self.map.transaction()?;
        for keys in keys.chunks(PREFETCHED) {
            if self.way == Way::Prefetch {
                transaction.prefetch(keys);
            }
            for &key in keys {
                match value {
                    Some(value) => _ = transaction.insert(key, value)?,
                    None => ensure!(transaction.remove(&key)?.is_some(), "mtx lost a key"),
                }
            }
        }
        Ok(transaction.commit()?)
    }

    fn update_one_by_one(&mut self, keys: &[u64], value: Option<u64>) -> Verdict {
        for &key in keys {
            match value {
                Some(value) => _ = self.map.insert(key, value)?,
                None => ensure!(self.map.remove(&key)?.is_some(), "mtx lost a key"),
            }
        }
        Ok(())
    }
}

impl Store for InMap {
    fn update(&mut self, keys: &[u64], size: usize, value: Option<&[u8]>) -> Verdict<f64> {
        let value = value.map(<[u8; 8]>::try_from).transpose()?.map(u64::from_le_bytes);
        timed(|| match self.way {
            Way::Plain => self.update_one_by_one(keys, value),
            _ => keys.chunks(size).try_for_each(|keys| self.commit(keys, value)),
        })
    }

    fn read(&mut self, keys: &[u64], first: u8) -> Verdict<f64> {
        timed(|| {
            for keys in keys.chunks(PREFETCHED) {
                if self.way == Way::Prefetch {
                    self.map.prefetch(keys);
                }
                for key in keys {
                    let value = self.map.get(key)?.ok_or("mtx lost a key")?;
                    ensure!(value.to_le_bytes()[0] == first, "mtx gave a wrong value");
                }
            }
            Ok(())
        })
    }
}
