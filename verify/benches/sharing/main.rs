//! Sharing a pool. The argument `readers`, `local`, `served` or `snapshots` runs only that part.

mod contention;
mod readers;
mod snapshots;

use std::path::Path;

use mtx_verify::Verdict;

type Part = fn(&Path) -> Verdict;

const PARTS: [(&str, Part); 4] = [
    ("readers", readers::measure),
    ("local", contention::local),
    ("served", contention::served),
    ("snapshots", snapshots::measure),
];

fn main() -> Verdict {
    let arguments = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    if let [role, pool, seed] = &arguments[..]
        && role == "client"
    {
        return contention::client(pool, seed.parse()?);
    }
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
    for (name, part) in PARTS {
        if arguments.is_empty() || arguments.iter().any(|argument| argument == name) {
            part(folder.path())?;
        }
    }
    Ok(())
}
