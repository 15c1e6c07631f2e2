//! Transactions in a full store, on tmpfs and on a disk, beside LMDB, redb and SQLite.

mod ours;
mod peers;
mod report;

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use mtx_backend_local::Method;
use mtx_verify::Verdict;

use ours::Way;
pub use report::Figures;

/// The most gets that a round times.
const GETS: u64 = 200_000;

/// A store with 8-byte keys. Its methods return the seconds that they took.
trait Store {
    /// Sets each key to `value`, or removes it if there is none, `size` keys to a transaction.
    fn update(&mut self, keys: &[u64], size: usize, value: Option<&[u8]>) -> Verdict<f64>;

    /// Gets each key, and fails unless its value starts with the byte `first`.
    fn read(&mut self, keys: &[u64], first: u8) -> Verdict<f64>;
}

fn timed(work: impl FnOnce() -> Verdict) -> Verdict<f64> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed().as_secs_f64())
}

#[derive(Clone, Copy)]
enum Contender {
    Table(Way),
    Map(Way),
    InC(&'static str),
    Redb,
}

impl Contender {
    fn name(self) -> String {
        match self {
            Self::Table(way) => format!("mtx table{}", way.suffix()),
            Self::Map(way) => format!("mtx map{}", way.suffix()),
            Self::InC(peer) => peer.into(),
            Self::Redb => "redb".into(),
        }
    }
}

/// What is measured, and where.
pub struct Case {
    pub name: String,
    pub on_disk: bool,
    value_bytes: usize,
    /// The updates in a transaction.
    sizes: &'static [usize],
    /// The updates that a round times, of each kind and for each size.
    updates: u64,
    contenders: Vec<Contender>,
}

impl Case {
    pub fn all() -> Vec<Self> {
        let peers = [Contender::InC("lmdb-writemap"), Contender::Redb, Contender::InC("sqlite")];
        let mut cases = Vec::new();
        for (medium, on_disk) in [("tmpfs", false), ("a disk", true)] {
            for value_bytes in [8, 150] {
                let mut contenders = vec![Contender::Table(Way::Transactions)];
                if value_bytes == 8 {
                    contenders.push(Contender::Map(Way::Transactions));
                }
                if on_disk {
                    // Which of LMDB's two ways of writing is faster depends on the file system.
                    contenders.push(Contender::InC("lmdb"));
                }
                contenders.extend(peers);
                cases.push(Self {
                    name: format!("tables of {value_bytes}-byte values on {medium}"),
                    on_disk,
                    value_bytes,
                    sizes: &[1, 10, 100, 1000],
                    updates: if on_disk { 4000 } else { 10_000 },
                    contenders,
                });
            }
        }
        let mut contenders = vec![Contender::Map(Way::Plain)];
        for kind in [Contender::Map, Contender::Table] {
            contenders.extend([Way::Transactions, Way::Prefetch].map(kind));
        }
        contenders.extend(peers);
        cases.push(Self {
            name: "prefetch".into(),
            on_disk: false,
            value_bytes: 8,
            sizes: &[32],
            updates: 96_000,
            contenders,
        });
        cases
    }

    /// Leaves out the stores whose names are not wanted, and returns whether any remain.
    pub fn retain(&mut self, wanted: impl Fn(String) -> bool) -> bool {
        self.contenders.retain(|contender| wanted(contender.name()));
        !self.contenders.is_empty()
    }

    /// Fills each store in `folder` with `rows` entries, and measures it. `method` is how mtx
    /// persists.
    pub fn run(&self, folder: &Path, method: Method, rows: u64, rounds: u32) -> Verdict<Figures> {
        let folder = tempfile::tempdir_in(folder)?;
        let mut stores = self.create(folder.path(), method, rows)?;
        let mut value = vec![0; self.value_bytes];
        let all = keys(0..rows);
        for store in &mut stores {
            store.update(&all, all.len(), Some(&value))?;
        }

        let names = self.contenders.iter().map(|contender| contender.name()).collect();
        let mut figures = Figures::new(format!("{}, 10^{} rows", self.name, rows.ilog10()), names);
        // Each round runs every store, so that a busy minute on the machine hits them all.
        let mut measure = |line: String, count: usize, work: Work<'_>| -> Verdict {
            let mut rates = Vec::new();
            for store in &mut stores {
                rates.push(count as f64 / work(store.as_mut())?);
            }
            figures.add(line, rates);
            Ok(())
        };

        // The gets come first, while all values are alike.
        for keys in all.chunks(GETS.min(rows) as usize).cycle().take(rounds as usize) {
            measure("get".into(), keys.len(), &|store| store.read(keys, 0))?;
        }
        let mut next = 0;
        for round in 1..=rounds {
            eprintln!("{}, round {round}", self.name);
            for &size in self.sizes {
                let count = self.timed_updates(size).min(rows);
                let old: Vec<_> = (next..next + count).map(|row| key(row % rows)).collect();
                let new = keys(rows + next..rows + next + count);
                next += count;
                let version = value[0].wrapping_add(1);
                value.fill(version);
                for (kind, keys) in [("overwrite", &old), ("insert", &new)] {
                    measure(format!("{kind} x{size}"), keys.len(), &|store| {
                        let seconds = store.update(keys, size, Some(&value))?;
                        store.read(keys, version)?;
                        Ok(seconds)
                    })?;
                }
                measure(format!("remove x{size}"), new.len(), &|store| {
                    store.update(&new, size, None)
                })?;
            }
        }
        Ok(figures)
    }

    /// A disk is slow for each commit, so it gets at most a hundred.
    fn timed_updates(&self, size: usize) -> u64 {
        if self.on_disk { self.updates.min(100 * size as u64) } else { self.updates }
    }

    fn create(&self, folder: &Path, method: Method, rows: u64) -> Verdict<Vec<Box<dyn Store>>> {
        let driver = peers::compile(folder)?;
        let bytes = (1 << 20) + rows * (100 + 3 * self.value_bytes as u64);
        let mut stores: Vec<Box<dyn Store>> = Vec::new();
        for &contender in &self.contenders {
            let path = folder.join(contender.name());
            let file = ours::File { path: &path, bytes, method, on_disk: self.on_disk };
            stores.push(match contender {
                Contender::Table(way) => Box::new(ours::InTable::create(&file, way)?),
                Contender::Map(way) => Box::new(ours::InMap::create(&file, way)?),
                Contender::InC(peer) => Box::new(peers::InC::start(&driver, peer, &path)?),
                Contender::Redb => Box::new(redb::Database::create(&path)?),
            });
        }
        Ok(stores)
    }
}

/// Something to do with each store, which returns its seconds.
type Work<'a> = &'a dyn Fn(&mut dyn Store) -> Verdict<f64>;

/// Scatters the rows over all keys. Each step can be undone, so no two rows share a key.
fn key(row: u64) -> u64 {
    let product = row.wrapping_mul(0xd6e8_feb8_6659_fd93);
    (product ^ (product >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

fn keys(rows: Range<u64>) -> Vec<u64> {
    rows.map(key).collect()
}
