//! Which of the user's lines made a call.

use std::backtrace::Backtrace;
use std::env;

use mtx_backend_sim::Site;

use crate::Verdict;

/// The crates that can stand between a user's line and the simulator: the folder of each in this
/// workspace, and its package's name, which is its folder elsewhere.
const CRATES: [(&str, &str); 8] = [
    ("mtx-core", "mtx-core"),
    ("tables", "mtx-tables"),
    ("backend-local", "mtx-backend-local"),
    ("backend-fram", "mtx-backend-fram"),
    ("backend-rdma", "mtx-backend-rdma"),
    ("backend-sim", "mtx-backend-sim"),
    ("verify", "mtx-verify"),
    ("c", "mtx-c"),
];

/// Runs a life. A backtrace is cut off at this function, which it knows by name.
#[inline(never)]
pub(super) fn begin_explored_life(life: &mut dyn FnMut() -> Verdict) -> Verdict {
    // A tail call would leave no frame.
    std::hint::black_box(life())
}

/// Where a call came from.
pub(super) struct Origin {
    /// The innermost line, and then its callers. There is at least one. They are the user's, if
    /// any of the user's are known.
    pub lines: Vec<Site>,
    /// Whether the call came out of mtx, or through a `dyn Persist`, on behalf of the first line.
    pub through_mtx: bool,
    pub line_tables: LineTables,
}

/// What backtraces show of the user's line tables, from the weakest sign to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum LineTables {
    Needless,
    /// No frame had a line of the user's. A call that the optimiser has merged with another looks the same.
    Missed,
    Seen,
}

impl Origin {
    pub fn new(site: &Site, backtrace: Option<&Backtrace>) -> Self {
        let text = backtrace.map(|backtrace| format!("{backtrace:#}")).unwrap_or_default();
        Self::from_frames(site, &frames(&text))
    }

    fn from_frames(site: &Site, frames: &[Option<Site>]) -> Self {
        let known = frames.iter().flatten().filter(|frame| !is_standard(frame));
        let (inside, users): (Vec<&Site>, Vec<&Site>) = known.partition(|frame| is_in_mtx(frame));
        let line_tables = if !users.is_empty() {
            LineTables::Seen
        } else if frames.is_empty() || frames.contains(&None) {
            LineTables::Missed
        } else {
            LineTables::Needless
        };
        let through_mtx = is_in_mtx(site) && !users.is_empty();
        let stack = if users.is_empty() && is_in_mtx(site) { inside } else { users };

        // Frames inside the site are those of functions with `#[track_caller]`.
        let is_site = |frame: &&Site| frame.line() == site.line() && root_of(frame, site).is_some();
        let callers = stack.iter().position(is_site).map_or(0, |at| at + 1);
        let root = frames.iter().flatten().find_map(|frame| root_of(frame, site));
        let root = root.filter(|root| !root.is_empty()).map_or_else(workspace, str::to_owned);

        let mut lines = if through_mtx { Vec::new() } else { vec![site.clone()] };
        for frame in &stack[callers..] {
            let file = frame.file().strip_prefix(&root).unwrap_or(frame.file());
            lines.push(Site::new(file.to_owned(), frame.line()));
        }
        lines.dedup();
        Self { lines, through_mtx, line_tables }
    }
}

/// The line of each frame inside the life, innermost first. The standard library gives them only
/// as text: a numbered line with a function's name, and then perhaps `at FILE:LINE:COLUMN`.
fn frames(backtrace: &str) -> Vec<Option<Site>> {
    let mut frames = Vec::new();
    for line in backtrace.lines().map(str::trim_start) {
        match (line.strip_prefix("at "), frames.last_mut()) {
            (Some(location), Some(frame)) => *frame = parse_location(location),
            _ if line.contains("begin_explored_life") => break,
            _ => frames.push(None),
        }
    }
    frames
}

fn parse_location(text: &str) -> Option<Site> {
    fn split(text: &str) -> Option<(&str, u32)> {
        let (rest, number) = text.rsplit_once(':')?;
        Some((rest, number.parse().ok()?))
    }
    let last = split(text)?;
    let (file, line) = split(last.0).unwrap_or(last);
    (line > 0).then(|| Site::new(file.to_owned(), line))
}

/// The folder that `site`'s path is relative to, if `frame` is in the same file.
fn root_of<'a>(frame: &'a Site, site: &Site) -> Option<&'a str> {
    let root = frame.file().strip_suffix(site.file())?;
    (root.is_empty() || root.ends_with(['/', '\\'])).then_some(root)
}

/// The folder that Cargo's paths are relative to, with a separator at its end.
fn workspace() -> String {
    let Ok(here) = env::current_dir() else { return String::new() };
    let root = here.ancestors().find(|folder| folder.join("Cargo.lock").exists());
    root.unwrap_or(&here).join("").to_string_lossy().into_owned()
}

fn is_standard(site: &Site) -> bool {
    let file = site.file().replace('\\', "/");
    let folders = ["library/core/src/", "library/alloc/src/", "library/std/src/"];
    file.starts_with("/rustc/")
        || file.starts_with("/rust/deps/")
        || folders.iter().any(|folder| file.contains(folder))
}

/// Whether `site` is in the source of one of mtx's crates. Those lie beside this one, be it in a
/// checkout, a registry or a folder of vendored crates.
pub(super) fn is_in_mtx(site: &Site) -> bool {
    let file = site.file().replace('\\', "/");
    // In C++, the header has a function that runs each life.
    if file.rsplit('/').next() == Some("mtx.h") {
        return true;
    }
    // A backtrace has whole paths, and `#[track_caller]` has them as `file!` does.
    let roots = [(env!("CARGO_MANIFEST_DIR"), 1), (file!(), 4)];
    roots.into_iter().any(|(path, levels)| {
        let path = path.replace('\\', "/");
        let parts: Vec<_> = path.split_inclusive('/').collect();
        let root = parts[..parts.len().saturating_sub(levels)].concat();
        file.strip_prefix(&root).is_some_and(is_in_a_crate)
    })
}

fn is_in_a_crate(file: &str) -> bool {
    let Some((folder, rest)) = file.split_once('/') else { return false };
    let is_version = |text: &str| text.starts_with(|first: char| first.is_ascii_digit());
    let name = folder.match_indices('-').find(|(at, _)| is_version(&folder[at + 1..]));
    let name = name.map_or(folder, |(at, _)| &folder[..at]);
    let is_ours = CRATES.iter().any(|&(short, package)| folder == short || name == package);
    is_ours && rest.starts_with("src/") && rest.ends_with(".rs")
}

/// `queue.rs:41`, without the folders.
pub(super) fn short(site: &Site) -> String {
    let name = site.file().rsplit(['/', '\\']).next().unwrap_or_default();
    format!("{name}:{}", site.line())
}
