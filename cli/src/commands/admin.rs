//! The commands that make a pool: `create`, `backup`, `salvage` and `compact`.

use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use mtx_backend_local::{FileOptions, MappedFile, within};
use mtx_core::admin::{AnyPool, Backup, Compaction, Findings, Salvage, knows_order};
use mtx_core::format::Header;
use mtx_core::{Bytes, BytesMap, Error, Options, Persist, Pool, Tree};
use mtx_tables::Tables;

use super::any::{unknown_order, unrecovered};
use super::read::entries;
use crate::args::{Common, Type};
use crate::backend::{Backend, address, locked};
use crate::failure::{Failure, Outcome, PoolResult};
use crate::fixed;
use crate::input::csv::quote_row;
use crate::kind::Numbers;
use crate::os::{create_new, mode_for};
use crate::output::{Output, advancing, excerpt, notice, progress};

/// The size of a file that is to grow with its pool.
const SEED: u64 = 512;

fn exists(path: &Path) -> Failure {
    Failure::Other(format!("{} already exists", path.display()), 4)
}

/// Makes a pool at `path`, where there may be an empty file. It appears only once `format` has succeeded.
fn make<T>(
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
    let made = match path.metadata().is_ok_and(|found| found.is_file() && found.len() == 0) {
        true => options.replace(path, size, |old, new| {
            if old.size() == 0 { format(new) } else { Err(Error::AlreadyExists) }
        }),
        false => options.create(path, size, format),
    };
    made.map_err(|error| match error {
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
    let len = make(common.file().mode(mode_for(out, pool)?), out, source.size(), |file| {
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
    common: &Common,
    output: &mut Output,
) -> Outcome {
    let plan = size.into_iter().fold(Compaction::default(), Compaction::size);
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

/// Opens a file whose header may be damaged, so that no one writes to it meanwhile.
fn stand_still(pool: &Path, common: &Common) -> io::Result<MappedFile> {
    let mut wait = within(common.lock_timeout());
    loop {
        match common.file().read_only(true).open(pool) {
            Err(error) if error.kind() == ErrorKind::ResourceBusy && wait() => {}
            opened => return opened,
        }
    }
}

/// The counts in a pool of tables must fit what is left of them.
fn recount(file: &mut MappedFile) -> Outcome {
    let mut map = match BytesMap::open(file) {
        Err(Error::WrongType) => return Ok(()),
        map => map?,
    };
    loop {
        match map.recount() {
            Err(mtx_tables::Error::Pool(Error::Full)) => {
                map.grow(map.stats()?.size_bytes + (64 << 10))?
            }
            Ok(()) | Err(mtx_tables::Error::NotTables) => return Ok(map.close()?),
            Err(error) => return Err(error.into()),
        }
    }
}

fn write_doubtful(salvage: &Salvage<'_, MappedFile>, path: &Path, mode: u32) -> PoolResult<()> {
    let mut rows = BufWriter::new(create_new(path, mode)?);
    let [keys, values] = fixed::Type::both(salvage.header());
    let written = salvage.doubtful().try_for_each(|entry| {
        let [key, value] = entry?;
        Ok(writeln!(
            rows,
            "{}",
            quote_row(&keys.show(&key, true), &values.show(&value, true)).join("\t")
        )?)
    });
    let synced =
        written.and_then(|()| Ok(rows.flush().and_then(|()| rows.get_ref().sync_all())?));
    synced.inspect_err(|_| drop(fs::remove_file(path)))
}

pub fn salvage(
    pool: &Path,
    out: &Path,
    like: Option<&Path>,
    common: &Common,
    output: &mut Output,
) -> Outcome {
    let mut side = out.to_owned();
    side.as_mut_os_string().push(".doubtful");
    let taken = [
        (out, out.metadata().is_ok_and(|found| found.len() > 0)),
        (&side, side.symlink_metadata().is_ok()),
    ];
    if let Some((path, _)) = taken.into_iter().find(|taken| taken.1) {
        return Err(exists(path));
    }
    let like = like
        .map(|like| common.file().header(like).map_err(|error| Failure::from(error).in_pool(like)))
        .transpose()?;
    let file = stand_still(pool, common)?;
    let bar = progress(file.size() >> 10, "searching");
    bar.set_style(
        indicatif::ProgressStyle::with_template("{msg} {spinner} {human_pos}")
            .unwrap_or_else(|_| bar.style()),
    );
    bar.enable_steady_tick(std::time::Duration::from_millis(200));
    let salvage = match &like {
        Some(like) => Salvage::search_like(&file, like, &mut advancing(&bar)),
        None => Salvage::search(&file, &mut advancing(&bar)),
    };
    bar.finish_and_clear();
    let salvage = salvage.map_err(|error| match error {
        Error::Damaged(_) | Error::NotAPool => Failure::Other(
            format!("{}: {error}, and no entries were found; if its types are not bytes or u64, name a pool of the same with --like", pool.display()),
            3,
        ),
        error => error.into(),
    })?;

    let found = salvage.findings();
    let receipts = make(common.file().mode(mode_for(out, pool)?), out, SEED, |mut new| {
        let lost = salvage.save(
            &mut new,
            Compaction::default(),
            &mut advancing(&progress(found.saved, "saving")),
        )?;
        recount(&mut new)?;
        if found.doubtful > 0 {
            let written = write_doubtful(&salvage, &side, mode_for(&side, pool)?);
            written.map_err(|error| Failure::from(error).in_pool(&side))?;
        }
        Ok(lost)
    })?;
    report(&salvage, &side, receipts, output)
}

fn report(
    salvage: &Salvage<'_, MappedFile>,
    side: &Path,
    receipts: u16,
    output: &mut Output,
) -> Outcome {
    let (header, Findings { saved, doubtful, expected, .. }) =
        (salvage.header(), salvage.findings());
    output.line(format_args!("saved: {}", entries(saved)))?;
    output.line(match expected {
        Some(expected) => {
            format!("lost: {} of {expected}", entries(expected.saturating_sub(saved)))
        }
        None => "lost: not known, as the count of entries is gone".into(),
    })?;
    let keys = fixed::Type::both(header)[0];
    for key in salvage.damaged_keys() {
        let key =
            key.map(
                |key| if header.key_type().1 == 0 { key } else { keys.show(&key, false).into() },
            )?;
        output.line(format_args!("damaged: the value of {}", excerpt(&key)))?;
    }
    if doubtful > 0 {
        let what = "which may be deleted or old ones, are in";
        output.line(format_args!(
            "doubtful: {}, {what} {}, in hexadecimal",
            entries(doubtful),
            side.display()
        ))?;
    }
    let Findings { header_guessed, unrecovered, knows_order, .. } = salvage.findings();
    let guess = format!(
        "the header is gone, so the pool was taken for {} with {}; --like names other types",
        header.structure(),
        fixed::kind(header)
    );
    let remarks = [
        (doubtful > 0, "to take doubtful entries, `mtx grow` the new pool and `mtx load --hex` them".into()),
        (header_guessed, guess),
        (unrecovered, "the pool could not be recovered, so its last update may be missing, or in only in part".into()),
        (receipts > 0, format!("{receipts} of the clients have lost their receipts, and start again from 0")),
        (!knows_order, format!("{}, so entries that have lost their place count as doubtful; `Salvage::search_as` saves them", unknown_order(header))),
    ];
    remarks.into_iter().filter(|remark| remark.0).for_each(|remark| notice(remark.1));
    Ok(())
}
