//! Whether a pool's file can still be found by its name.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};

use super::descriptor;

#[derive(Debug)]
pub struct Name {
    /// Absolute, so that a change of folder does not matter. Its symbolic links are kept, because
    /// the next program will follow them.
    path: PathBuf,
    /// Opened by this name, if the pool's own descriptor was not. Linux follows it through renames.
    entry: Option<File>,
}

impl Name {
    pub fn new(path: &Path) -> Self {
        let lasting = if Self::is_fleeting(path) { resolve(path) } else { path::absolute(path) };
        Self { path: lasting.unwrap_or_default(), entry: None }
    }

    /// For a file that was just opened by `path`. One that was reached through a descriptor, as a
    /// memfd is, may have no name to lose.
    pub fn of(file: &File, path: &Path) -> io::Result<Option<Self>> {
        let (name, ours) = (Self::new(path), file.metadata()?);
        let leads_here = name.path.metadata().is_ok_and(|found| is_same(&found, &ours));
        let is_name = if leads_here { ours.nlink() > 0 } else { !Self::is_fleeting(path) };
        Ok(is_name.then_some(name))
    }

    /// Whether `path` goes through the number of a descriptor, which soon stands for another file.
    fn is_fleeting(path: &Path) -> bool {
        ["/proc", "/dev/fd", "/dev/stdin"].iter().any(|start| path.starts_with(start))
    }

    /// For a file that got this name after it was opened.
    pub fn given(self) -> Self {
        Self { entry: descriptor::open(|| File::open(&self.path)).ok(), ..self }
    }

    /// Fails if the name was deleted, or leads to another file. A file that was only moved is fine.
    pub fn check(&self, file: &File) -> io::Result<()> {
        let ours = file.metadata()?;
        let fate = match self.path.metadata() {
            Ok(found) if is_same(&found, &ours) => return Ok(()),
            Ok(_) => "replaced",
            // A device outlives its nodes.
            Err(_) if !ours.is_file() => return Ok(()),
            Err(_) if ours.nlink() == 0 || self.was_unlinked(file, &ours) => "deleted",
            Err(_) => return Ok(()),
        };
        let message = format!("the pool's file {} was {fate} while open", self.path.display());
        Err(io::Error::new(io::ErrorKind::NotFound, message))
    }

    /// A deleted file keeps a link if it has other names, lies in an overlay's lower layer, or was
    /// hidden by NFS or FUSE until it is closed.
    fn was_unlinked(&self, file: &File, ours: &Metadata) -> bool {
        let link = descriptor::in_proc(self.entry.as_ref().unwrap_or(file));
        let Ok(now) = fs::read_link(link) else { return false };
        let name = now.file_name().unwrap_or_default().to_string_lossy();
        let is_there = || now.metadata().is_ok_and(|found| is_same(&found, ours));
        name.starts_with(".nfs")
            || name.starts_with(".fuse_hidden")
            || name.ends_with(" (deleted)") && !is_there()
    }
}

/// Whether `file` has lost all its names, and `path` leads to another.
pub fn has_successor(file: &File, path: &Path) -> io::Result<bool> {
    let ours = file.metadata()?;
    Ok(ours.nlink() == 0 && path.metadata().is_ok_and(|found| !is_same(&found, &ours)))
}

pub fn is_same(found: &Metadata, ours: &Metadata) -> bool {
    match ours.is_file() {
        true => (found.dev(), found.ino()) == (ours.dev(), ours.ino()),
        false => (found.file_type(), found.rdev()) == (ours.file_type(), ours.rdev()),
    }
}

/// Follows all links in a path whose last part may not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| match path.parent().zip(path.file_name()) {
        Some((folder, name)) => Ok(folder.canonicalize()?.join(name)),
        None => Err(error),
    })
}
