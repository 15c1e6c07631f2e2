//! The other stores: redb in this process, and PMDK and LMDB through `peer.c`.

use std::path::{Path, PathBuf};
use std::process::Command;

use mtx_verify::{Verdict, ensure};
use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use crate::workload::{self, Case, SCAN, Store, Timing, key_bytes, number, value_bytes};

/// Where Debian's `libpmemobj-dev` puts the maps' source.
const PMDK_MAPS: &str = "/usr/share/doc/libpmemobj-dev/examples/tree_map";
/// redb commits so slowly that only this many of its writes are timed, at the full size.
const REDB_WRITES: u64 = 20_000;

pub const IN_C: [&str; 3] = ["pmdk-rbtree", "pmdk-btree", "lmdb"];

/// Compiles the driver of a peer in [`IN_C`].
pub fn compile(folder: &Path, peer: &str) -> Verdict<PathBuf> {
    let (source, program) = (folder.join("peer.c"), folder.join(peer));
    std::fs::write(&source, include_str!("peer.c"))?;
    let mut compiler = Command::new("cc");
    compiler.args(["-O3", "-flto", "-DNDEBUG", "-o"]).arg(&program).arg(source);
    match peer.strip_prefix("pmdk-") {
        Some(map) => compiler
            .args([
                format!("-DMAP={map}_map"),
                format!("-I{PMDK_MAPS}"),
                format!("{PMDK_MAPS}/{map}_map.c"),
            ])
            .args(["-include", &format!("{map}_map.h"), "-lpmemobj"]),
        None => compiler.arg("-llmdb"),
    };
    ensure!(
        compiler.status()?.success(),
        "{peer} needs the packages libpmemobj-dev and liblmdb-dev"
    );
    Ok(program)
}

pub fn run_in_c(program: &Path, path: &Path, case: Case) -> Verdict<[Option<Timing>; 5]> {
    let orders = path.with_extension("keys");
    std::fs::write(&orders, bytemuck::cast_slice(&case.orders().concat()))?;
    let output = Command::new(program)
        .args([path, &orders])
        .args([case.keys, case.bytes.into()].map(|number| number.to_string()))
        .args(case.timed(u64::MAX).map(|count| count.to_string()))
        .envs([("PMEM_IS_PMEM_FORCE", "1"), ("PMEMOBJ_CONF", "prefault.at_create=1")])
        .output()?;
    ensure!(
        output.status.success(),
        "{program:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let mut timings = [None; 5];
    for (timing, line) in timings.iter_mut().zip(String::from_utf8(output.stdout)?.lines()) {
        let numbers = line.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        if let [ops_per_sec, p50_ns, p99_ns] = numbers[..] {
            *timing = Some(Timing { ops_per_sec, p50_ns, p99_ns });
        }
    }
    Ok(timings)
}

/// Defines redb as a [`Store`] for one key and value type. Reads between two writes share one
/// transaction.
macro_rules! redb_store {
    ($name:ident, $key:ty, $value:ty, $to_key:expr, $to_value:expr, $number:expr) => {
        struct $name(Database, Option<ReadOnlyTable<$key, $value>>);

        impl $name {
            const TABLE: TableDefinition<'static, $key, $value> = TableDefinition::new("map");

            fn table(&mut self) -> Verdict<&ReadOnlyTable<$key, $value>> {
                match &mut self.1 {
                    Some(table) => Ok(table),
                    none => Ok(none.insert(self.0.begin_read()?.open_table(Self::TABLE)?)),
                }
            }
        }

        impl Store for $name {
            fn insert(&mut self, key: u64) -> Verdict {
                self.fill(&[key])
            }
            fn fill(&mut self, keys: &[u64]) -> Verdict {
                self.1 = None;
                let transaction = self.0.begin_write()?;
                let mut table = transaction.open_table(Self::TABLE)?;
                keys.iter()
                    .try_for_each(|&key| table.insert(&$to_key(key), &$to_value(key)).map(drop))?;
                drop(table);
                Ok(transaction.commit()?)
            }
            fn get(&mut self, key: u64) -> Verdict<u64> {
                Ok($number(self.table()?.get(&$to_key(key))?.ok_or("a key is missing")?.value()))
            }
            fn scan(&mut self, key: u64) -> Verdict<u64> {
                let mut entries = self.table()?.range(&$to_key(key)..)?.take(SCAN as usize);
                entries
                    .try_fold(0, |sum: u64, entry| Ok(sum.wrapping_add($number(entry?.1.value()))))
            }
            fn remove(&mut self, key: u64) -> Verdict<bool> {
                self.1 = None;
                let transaction = self.0.begin_write()?;
                let found = transaction.open_table(Self::TABLE)?.remove(&$to_key(key))?.is_some();
                transaction.commit()?;
                Ok(found)
            }
        }
    };
}

redb_store!(Numbers, u64, u64, u64::from, <u64 as std::ops::Not>::not, u64::from);
redb_store!(Strings, &'static [u8; 16], &'static [u8; 100], key_bytes, value_bytes, number);

pub fn run_redb(path: &Path, case: Case) -> Verdict<[Option<Timing>; 5]> {
    let (database, timed) =
        (Database::builder().set_cache_size(4 << 30).create(path)?, case.timed(REDB_WRITES));
    match case.bytes {
        true => workload::run(&mut Strings(database, None), case, timed),
        false => workload::run(&mut Numbers(database, None), case, timed),
    }
}
