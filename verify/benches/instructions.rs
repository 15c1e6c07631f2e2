//! Counts the instructions of the main operations, and fails if one has grown. It needs `valgrind`.
//!
//! The program runs itself under callgrind, which writes a profile each time that [`counted`] returns.
//! `callgrind_annotate` reads those, so they are kept.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::Parser;
use mtx_backend_local::{FileOptions, MappedFile, Method};
use mtx_core::{BytesMap, Map, Tree};
use mtx_tables::{Table, Tables};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

/// The instructions of each operation among [`KEYS`] keys on x86-64, in the order of [`operate`].
const EXPECTED: [(&str, u64); 13] = [
    ("u64 insert", 1966),
    ("u64 get", 464),
    ("u64 entry scanned", 198),
    ("u64 remove", 1693),
    ("bytes insert", 6426),
    ("bytes get", 2046),
    ("bytes entry scanned", 342),
    ("bytes remove", 4946),
    ("table put, alone in its transaction", 15330),
    ("table put, 100 in a transaction", 7431),
    ("table get", 2151),
    ("red-black insert", 3799),
    ("red-black remove", 4513),
];
const KEYS: u64 = 1_000_000;
/// The operations on tables are counted for one key in this many, and the red-black tree gets as few.
const SAMPLE: usize = 20;
/// The entries of one scan.
const SCAN: usize = 100;
/// How far a count may exceed what is expected. Compilers and C libraries differ a little.
const TOLERANCE: f64 = 1.04;

#[derive(Parser)]
struct Arguments {
    /// How many keys each map gets. The expected counts are those of the default.
    #[arg(long, default_value_t = KEYS)]
    keys: u64,
    /// Runs the operations on pools in this folder, and counts nothing.
    #[arg(long)]
    operate_in: Option<PathBuf>,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

/// Runs `work` on `keys`, and prints how many they are.
fn count(keys: &[u64], mut work: impl FnMut(&[u64])) {
    counted(&mut || work(keys));
    println!("{}", keys.len());
}

#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    std::hint::black_box(work)();
    // Callgrind must see this function return, so the call above may not be its last act.
    std::hint::black_box(());
}

fn operate(folder: &Path, keys: u64) {
    let mut random = SmallRng::seed_from_u64(1);
    let [inserts, gets, removes] = [(); 3].map(|()| {
        let mut shuffled: Vec<u64> = (0..keys).collect();
        shuffled.shuffle(&mut random);
        shuffled
    });
    // Valgrind knows no `clwb`.
    let file = FileOptions::new().method(Method::None);
    let size = 96 * keys + (1 << 20);

    let mut map: Map<MappedFile, u64, u64> =
        file.open_or_create(folder.join("u64"), size, Tree::BTree).unwrap();
    count(&inserts, |keys| {
        keys.iter().for_each(|&key| assert!(map.insert(key, !key).unwrap().is_none()))
    });
    count(&gets, |keys| keys.iter().for_each(|key| assert!(map.get(key).unwrap() == Some(!key))));
    count(&gets, |keys| {
        for &start in keys.iter().step_by(SCAN) {
            for entry in map.range(start..).unwrap().take(SCAN) {
                let (key, value) = entry.unwrap();
                assert!(value == !key);
            }
        }
    });
    count(&removes, |keys| {
        keys.iter().for_each(|key| assert!(map.remove(key).unwrap() == Some(!key)))
    });

    let mut map: BytesMap<MappedFile> =
        file.open_or_create(folder.join("bytes"), size, Tree::BTree).unwrap();
    count(&inserts, |keys| {
        for key in keys {
            assert!(!map.insert(&key.to_be_bytes(), &key.to_le_bytes()).unwrap());
        }
    });
    count(&gets, |keys| {
        for key in keys {
            let buffer = &mut [0; 8];
            assert!(map.get(&key.to_be_bytes(), buffer).unwrap() == Some(&key.to_le_bytes()));
        }
    });
    count(&gets, |keys| {
        for start in keys.iter().step_by(SCAN) {
            for entry in map.range(&start.to_be_bytes()[..]..).unwrap().take(SCAN) {
                assert!(entry.unwrap().value_ref(&mut [0; 8]).unwrap().len() == 8);
            }
        }
    });
    count(&removes, |keys| {
        keys.iter().for_each(|key| assert!(map.remove(&key.to_be_bytes()).unwrap()))
    });

    const ROWS: Table<u64, u64> = Table::new("rows");
    let mut put = |keys: &[u64]| {
        let mut transaction = map.begin().unwrap();
        let mut rows = transaction.open(ROWS).unwrap();
        for key in keys {
            rows.put(key, &!key).unwrap();
        }
        transaction.commit().unwrap();
    };
    let sample = inserts.len() / SAMPLE;
    put(&inserts[2 * sample..]);
    count(&inserts[..sample], |keys| keys.chunks(1).for_each(&mut put));
    count(&inserts[sample..2 * sample], |keys| keys.chunks(100).for_each(&mut put));
    let rows = map.table(ROWS).unwrap();
    count(&gets[..sample], |keys| {
        keys.iter().for_each(|key| assert!(rows.get(key).unwrap() == Some(!key)))
    });

    let mut map: Map<MappedFile, u64, u64> =
        file.open_or_create(folder.join("red-black"), size, Tree::RedBlack).unwrap();
    count(&inserts[..sample], |keys| {
        keys.iter().for_each(|&key| assert!(map.insert(key, !key).unwrap().is_none()))
    });
    count(&inserts[..sample], |keys| {
        keys.iter().for_each(|key| assert!(map.remove(key).unwrap() == Some(!key)))
    });
}

/// The instructions that a profile of callgrind holds.
fn total(profile: &str) -> u64 {
    let text = fs::read_to_string(profile).unwrap();
    text.lines().find_map(|line| line.strip_prefix("totals: ")).unwrap().parse().unwrap()
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if let Some(folder) = arguments.operate_in {
        operate(&folder, arguments.keys);
        return ExitCode::SUCCESS;
    }
    let pools = tempfile::tempdir().unwrap();
    let profiles = concat!(env!("CARGO_TARGET_TMPDIR"), "/callgrind.out");
    let run = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--zero-before=instructions::counted",
            "--dump-after=instructions::counted",
        ])
        .arg(format!("--callgrind-out-file={profiles}"))
        .arg(std::env::current_exe().unwrap())
        .arg(format!("--keys={}", arguments.keys))
        .arg("--operate-in")
        .arg(pools.path())
        .output()
        .expect("the package valgrind is installed");
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
    let calls: Vec<u64> =
        String::from_utf8_lossy(&run.stdout).lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(calls.len(), EXPECTED.len());

    let mut status = ExitCode::SUCCESS;
    println!("| operation | instructions | expected | profile |\n|---|---|---|---|");
    for (number, ((name, expected), calls)) in (1..).zip(EXPECTED.into_iter().zip(calls)) {
        let profile = format!("{profiles}.{number}");
        let each = total(&profile) / calls;
        println!("| {name} | {each} | {expected} | {profile} |");
        if each as f64 > expected as f64 * TOLERANCE {
            eprintln!("{name} has grown from {expected} instructions to {each}");
            status = ExitCode::FAILURE;
        }
    }
    status
}
