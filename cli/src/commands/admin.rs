//! The commands that make a pool: `create`, `backup`, `salvage` and `compact`.

use std::path::Path;

use mtx_backend_local::{FileOptions, MappedFile};
use mtx_core::admin::{AnyPool, Backup, Compaction, knows_order};
use mtx_core::format::Header;
use mtx_core::{Bytes, BytesMap, Error, Options, Persist, Pool, Tree};
use mtx_tables::Tables;

use super::order::{unknown_order, unrecovered};
use super::read::entries;
use super::snapshots;
use crate::args::{Common, Type};
use crate::backend::{Backend, address, locked};
use crate::failure::{Failure, Outcome};
use crate::kind::Numbers;
use crate::os::mode_for;
use crate::output::{Output, advancing, notice, progress};

/// The size of a file that is to grow with its pool.
pub const SEED: u64 = 512;

pub fn exists(path: &Path) -> Failure {
    Failure::Other(format!("{} already exists", path.display()), 4)
}

/// Makes a pool at `path`, where there may be an empty file. It appears only once `format` has succeeded.
pub fn make<T>(
    options: FileOptions,
    path: &Path,
    size: u64,
    format: impl FnOnce(MappedFile) -> Outcome<T>,
) -> Outcome<T> {
    let mut failure = None;
    let format = |file| {
        format(file).map_err(|failed| match failed {
            Failure::Pool(error) => error,
            other => (failure = Some(other), Error::Invalid("")).1,
        })
    };
    options.create(path, size, format).map_err(|error| match error {
        Error::AlreadyExists => exists(path),
        error => failure.unwrap_or_else(|| Failure::from(error).in_pool(path)),
    })
}

pub fn create(path: &Path, size: u64, kind: Type, options: Options, common: &Common) -> Outcome {
    make(common.file(), path, size, |file| match kind {
        Type::Bytes => Ok(Pool::<_, Bytes>::create(file, options)?.close()?),
        Type::U64 => Ok(Pool::<_, Numbers>::create(file, options)?.close()?),
    })
}

pub fn backup(pool: &Path, out: &Path, common: &Common, output: &mut Output) -> Outcome {
    let ours = |failure: Failure| failure.in_pool(pool);
    let source =
        Backend::open(pool, common, address(pool).is_none()).map_err(|error| ours(error.into()))?;
    let header = Header::read(&source).map_err(|error| ours(error.into()))?;
    // The blocks are reserved before the lock is taken, and synced after it is given up.
    let len = make(common.file().mode(mode_for(out, pool)?), out, source.size(), |mut file| {
        if let Some(snapshot) = snapshots::take(pool, &header, common, |_| Ok(())).map_err(ours)? {
            let stats = snapshot.stats()?;
            let plan = Compaction::default().size(stats.size_bytes).snapshots(true);
            let bar = progress(stats.len, "copying");
            snapshot
                .compact(&mut file, plan, &mut advancing(&bar))
                .map_err(|error| ours(error.into()))?;
            drop((snapshot, bar));
            return verify(file, &header).map_err(ours);
        }
        let bar = progress(source.size() >> 10, "copying KiB");
        let mut advance =
            |done: u64, due: u64| (bar.set_length(due >> 10), bar.set_position(done >> 10)).1;
        let copy = locked(pool, common, |backend| Ok(Backup::copy(backend, file, &mut advance)?))
            .map_err(ours)?;
        bar.finish_and_clear();
        verify(copy.finish()?, &header).map_err(ours)
    })?;
    if !knows_order(&header) && Tree::from_name(header.structure()).is_some() {
        notice(format_args!("{}, so it was not checked", unknown_order(&header)));
    }
    output.line(format_args!("copied {}", len.map_or("the pool".into(), entries)))
}

/// Recovers and checks a copy, as far as the command can, and counts its entries.
fn verify(copy: MappedFile, header: &Header) -> Outcome<Option<u64>> {
    let pool = match AnyPool::open(copy) {
        Err(error @ Error::NeedsRecovery) => {
            let why = unrecovered(header)(error).message().unwrap_or_default();
            notice(format_args!("the copy is not checked: {why}"));
            return Ok(None);
        }
        Err(Error::WrongType) => {
            notice("the copy is not checked: the pool holds no map");
            return Ok(None);
        }
        pool => pool?,
    };
    let len = pool.check_entries().and_then(|()| pool.stats())?.len;
    Ok(pool.close().map(|()| Some(len))?)
}

pub fn compact(
    path: &Path,
    size: Option<u64>,
    tree: Option<Tree>,
    snapshots: Option<bool>,
    common: &Common,
    output: &mut Output,
) -> Outcome {
    let plan = size.into_iter().fold(Compaction::default(), Compaction::size);
    let plan = snapshots.into_iter().fold(plan, Compaction::snapshots);
    let (plan, header) =
        (tree.into_iter().fold(plan, Compaction::tree), common.file().header(path)?);
    let compact = |old: &mut MappedFile, new| {
        let holds_tables =
            |map: BytesMap<_>| map.tables().is_ok() && map.is_empty().is_ok_and(|empty| !empty);
        if tree.is_some_and(|tree| tree != Tree::BTree)
            && BytesMap::open(&mut *old).is_ok_and(holds_tables)
        {
            return Err(Error::Invalid("the pool holds tables, which need a B+-tree"));
        }
        let old = AnyPool::open(old)?;
        let before = old.stats()?;
        let after = old.compact(new, plan, &mut advancing(&progress(before.len, "compacting")))?;
        Ok((before, after))
    };
    let replaced = common.file().replace(path, size.map_or(SEED, |size| size.min(SEED)), compact);
    let (before, after) = replaced.map_err(unrecovered(&header))?;
    output.line(format_args!(
        "{}: from {} to {} bytes",
        entries(after.len),
        before.size_bytes,
        after.size_bytes
    ))
}
