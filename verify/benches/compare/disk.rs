//! Transactions on a real disk, beside LMDB, redb and SQLite. `disk.c` drives the two in C.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use mtx_backend_local::FileOptions;
use mtx_core::{Guarantees, Map, Persist, Tree};
use mtx_verify::bench::shuffled;
use mtx_verify::{Verdict, ensure};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

const STORES: [&str; 4] = ["mtx", "lmdb", "redb", "sqlite"];
/// The updates in a transaction, and how many transactions are timed.
const SIZES: [(usize, usize); 3] = [(1, 2000), (10, 1000), (1000, 50)];

fn mtx(path: &Path, keys: &[u64], size: usize) -> Verdict<f64> {
    let options = FileOptions::new().grow_up_to(1 << 30);
    let mut map: Map<_, u64, u64> = options.open_or_create(path, 1 << 20, Tree::BTree)?;
    let durable = map.backend().guarantees().contains(Guarantees::SURVIVES_POWER_LOSS);
    ensure!(durable, "--disk must name a folder on a disk");
    let start = Instant::now();
    for keys in keys.chunks(size) {
        let mut transaction = map.transaction()?;
        keys.iter().try_for_each(|&key| transaction.insert(key, key + size as u64).map(drop))?;
        transaction.commit()?;
    }
    let (seconds, last) = (start.elapsed().as_secs_f64(), keys[keys.len() - 1]);
    ensure!(map.get(&last)? == Some(last + size as u64), "mtx gave a wrong value");
    Ok(seconds)
}

fn redb(path: &Path, keys: &[u64], size: usize) -> Verdict<f64> {
    const TABLE: TableDefinition<u64, u64> = TableDefinition::new("map");
    let (database, start) = (Database::create(path)?, Instant::now());
    for keys in keys.chunks(size) {
        let transaction = database.begin_write()?;
        let mut table = transaction.open_table(TABLE)?;
        keys.iter().try_for_each(|&key| table.insert(key, key + size as u64).map(drop))?;
        drop(table);
        transaction.commit()?;
    }
    let (seconds, last) = (start.elapsed().as_secs_f64(), keys[keys.len() - 1]);
    let found = database.begin_read()?.open_table(TABLE)?.get(last)?.map(|value| value.value());
    ensure!(found == Some(last + size as u64), "redb gave a wrong value");
    Ok(seconds)
}

/// Sets `keys` in a store, `size` of them to a transaction, and returns the seconds.
fn update(folder: &Path, store: &str, keys: &[u64], size: usize) -> Verdict<f64> {
    let (path, list) = (folder.join(store), folder.join("keys"));
    match store {
        "mtx" => return mtx(&path, keys, size),
        "redb" => return redb(&path, keys, size),
        _ => std::fs::write(&list, bytemuck::cast_slice(keys))?,
    }
    std::fs::File::open(&list)?.sync_all()?;
    let output = Command::new(folder.join("disk"))
        .arg(store)
        .args([path, list])
        .arg(size.to_string())
        .output()?;
    ensure!(output.status.success(), "{store}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

/// Returns a table of transactions a second, in maps of `len` keys under `folder`.
pub fn run(folder: &Path, len: u64, rounds: u32) -> Verdict<String> {
    let folder = tempfile::tempdir_in(folder)?;
    let folder = folder.path();
    std::fs::write(folder.join("disk.c"), include_str!("disk.c"))?;
    let flags = ["-O2", "-o", "disk", "disk.c", "-llmdb", "-lsqlite3"];
    let compiled = Command::new("cc").args(flags).current_dir(folder).status()?.success();
    ensure!(compiled, "the disk case needs the packages liblmdb-dev and libsqlite3-dev");
    for store in STORES {
        update(folder, store, &shuffled(len, 0), len as usize)?;
    }

    let mut rates = STORES.map(|_| SIZES.map(|_| Vec::new()));
    for round in 1..=u64::from(rounds) {
        eprintln!("transactions on a disk, round {round}");
        for (column, (size, count)) in SIZES.into_iter().enumerate() {
            let keys = shuffled(len, 3 * round + column as u64).into_iter().cycle();
            let keys: Vec<_> = keys.take(size * count).collect();
            for (store, rates) in STORES.into_iter().zip(&mut rates) {
                rates[column].push(count as f64 / update(folder, store, &keys, size)?);
            }
        }
    }
    let mut table = format!(
        "\n10^{} u64 on a disk: transactions a second, median (least-greatest) of {rounds}\n\n\
         | store | 1 update | 10 updates | 1,000 updates |\n|---|---|---|---|\n",
        len.ilog10()
    );
    for (store, rates) in STORES.into_iter().zip(rates) {
        let cells = rates.map(|mut rates| {
            rates.sort_by(f64::total_cmp);
            format!("{:.0} ({:.0}-{:.0})", rates[rates.len() / 2], rates[0], rates[rates.len() - 1])
        });
        writeln!(table, "| {store} | {} |", cells.join(" | "))?;
    }
    Ok(table)
}
