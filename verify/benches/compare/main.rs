//! mtx beside PMDK, LMDB, redb and SQLite. `docs/performance.md` describes the method.

mod ours;
mod peers;
mod report;
mod transactions;
mod workload;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Parser;
use mtx_backend_local::{CacheFlush, Method};
use mtx_core::Tree;
use mtx_verify::Verdict;

use report::Row;
use workload::Case;

#[derive(Parser)]
struct Arguments {
    /// The keys of the main cases, as a power of ten.
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(3..=7))]
    power: u32,
    /// Rounds of the large shuffled cases, and of transactions. The others have at most three.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Run only the cases whose name contains this.
    #[arg(long, default_value = "")]
    case: String,
    /// Run only these stores.
    #[arg(long, value_delimiter = ',')]
    stores: Vec<String>,
    /// A folder on tmpfs.
    #[arg(long, default_value = "/dev/shm")]
    scratch: PathBuf,
    /// A folder on a disk, for the cases that name one.
    #[arg(long, default_value = env!("CARGO_TARGET_TMPDIR"))]
    disk: PathBuf,
    /// Where compare.md, compare.json and compare.svg go.
    #[arg(long, default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/compare"))]
    out: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy)]
enum Contender {
    Mtx(Tree, Method),
    InC(&'static str),
    Redb,
}

impl Contender {
    fn name(self) -> String {
        match self {
            Self::Mtx(tree, method) => format!("mtx {tree} {}", method.name()),
            Self::InC(peer) => peer.into(),
            Self::Redb => "redb".into(),
        }
    }

    /// The first case has every flush method. PMDK's maps take only integer keys.
    fn all(case: Case, first: bool, flush: Method) -> Vec<Self> {
        let mut all: Vec<_> = Tree::EVERY.iter().map(|&tree| Self::Mtx(tree, flush)).collect();
        if first {
            all.extend([Tree::BTree, Tree::RedBlack].map(|tree| Self::Mtx(tree, Method::None)));
            let others = [Method::Clflushopt, Method::Clflush, Method::Movnti, Method::Msync];
            let others =
                others.into_iter().filter(|&method| method != flush && method.is_available());
            all.extend(others.map(|method| Self::Mtx(Tree::BTree, method)));
        }
        let peers =
            peers::IN_C.into_iter().filter(|peer| !(case.bytes && peer.starts_with("pmdk")));
        all.extend(peers.map(Self::InC).chain([Self::Redb]));
        all
    }
}

fn in_scratch<T>(scratch: &Path, work: impl FnOnce(&Path) -> Verdict<T>) -> Verdict<T> {
    work(&tempfile::tempdir_in(scratch)?.path().join("pool"))
}

fn main() -> Verdict {
    let arguments = Arguments::parse();
    let flush = CacheFlush::new(Method::Auto).ok_or("the comparison needs an x86-64 CPU")?.method();
    std::fs::create_dir_all(&arguments.out)?;
    let mut programs = BTreeMap::new();
    for peer in peers::IN_C {
        programs.insert(peer, peers::compile(&arguments.out, peer)?);
    }

    let main = Case { keys: 10_u64.pow(arguments.power), ascending: false, bytes: false };
    let sizes = (3..=arguments.power + 1).map(|power| Case { keys: 10_u64.pow(power), ..main });
    let cases = [main, Case { ascending: true, ..main }, Case { bytes: true, ..main }];
    let cases = cases.into_iter().chain(sizes.filter(|&case| case != main));
    let wanted = |name: String| arguments.stores.is_empty() || arguments.stores.contains(&name);

    let (mut rows, mut anatomies) = (Vec::new(), Vec::new());
    for case in cases.filter(|case| case.name().contains(&arguments.case)) {
        let mut contenders = Contender::all(case, case == main, flush);
        contenders.retain(|contender| wanted(contender.name()));
        let first = rows.len();
        rows.extend(contenders.iter().map(|contender| Row {
            case,
            store: contender.name(),
            rounds: Vec::new(),
        }));
        let headline = case.keys >= main.keys && !case.ascending;
        let most = if headline { u32::MAX } else { 3 };
        // Each round runs every store, so that a busy minute on the machine hits them all.
        for round in 1..=arguments.rounds.min(most) {
            eprintln!("{}, round {round}", case.name());
            for (row, &contender) in rows[first..].iter_mut().zip(&contenders) {
                row.rounds.push(in_scratch(&arguments.scratch, |path| match contender {
                    Contender::Mtx(tree, method) => ours::run(path, case, tree, method),
                    Contender::InC(peer) => peers::run_in_c(&programs[peer], path, case),
                    Contender::Redb => peers::run_redb(path, case),
                })?);
            }
        }
        if arguments.stores.is_empty()
            && case.keys >= main.keys
            && case == (Case { keys: case.keys, ..main })
        {
            for &tree in Tree::EVERY {
                let anatomy = in_scratch(&arguments.scratch, |path| {
                    ours::anatomy(path, case.keys, tree, flush)
                })?;
                anatomies.push((format!("{tree}, 10^{} keys", case.keys.ilog10()), anatomy));
            }
        }
    }

    let mut tables = report::tables(&rows, &anatomies)?;
    let mut more_results = Vec::new();
    for mut case in transactions::Case::all() {
        if !case.name.contains(&arguments.case) || !case.retain(wanted) {
            continue;
        }
        let figures = match case.on_disk {
            true => case.run(&arguments.disk, Method::Auto, main.keys, arguments.rounds)?,
            false => case.run(&arguments.scratch, flush, main.keys, arguments.rounds)?,
        };
        tables += &figures.to_string();
        more_results.extend(figures.json());
    }
    println!("{tables}");
    std::fs::write(arguments.out.join("compare.md"), tables)?;
    std::fs::write(
        arguments.out.join("compare.json"),
        format!("{:#}\n", report::json(&rows, &anatomies, more_results)),
    )?;
    if !rows.is_empty() {
        std::fs::write(arguments.out.join("compare.svg"), report::plot(&rows)?)?;
    }
    eprintln!("the table, JSON and plot are in {}", arguments.out.display());
    Ok(())
}
