//! Who has a pool open. The kernel names no process for our kind of lock, so this searches `/proc`.

use std::fs;
use std::io;
use std::path::Path;

use super::os::name::is_same;

/// A process that has a pool open.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// Its id.
    pub pid: u32,
    /// Its program's name.
    pub name: String,
}

/// The processes that hold a lock on the file at `path`, as far as this user may see them. Only Linux
/// shows any.
pub fn holders(path: impl AsRef<Path>) -> io::Result<Vec<Holder>> {
    let file = fs::metadata(path)?;
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
    let holder = |process: fs::DirEntry| {
        let (pid, process) = (process.file_name().to_str()?.parse().ok()?, process.path());
        // Only files with a lock are looked at, as another may be on a server that hangs.
        entries(&process.join("fdinfo")).find(|info| {
            fs::read_to_string(info.path()).is_ok_and(|info| info.contains("OFDLCK"))
                && fs::metadata(process.join("fd").join(info.file_name()))
                    .is_ok_and(|found| is_same(&found, &file))
        })?;
        Some(Holder { pid, name: fs::read_to_string(process.join("comm")).ok()?.trim_end().into() })
    };
    Ok(entries(Path::new("/proc")).filter_map(holder).collect())
}
