//! `salvage`: a new pool of what is sound in a damaged one, and a report of the rest.

use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use mtx_backend_local::{MappedFile, within};
use mtx_core::admin::{Compaction, Findings, Salvage};
use mtx_core::{BytesMap, Error, Persist, Tree};
use mtx_tables::{TableInfo, Tables};

use super::admin::{SEED, exists, make};
use super::order::unknown_order;
use super::read::entries;
use crate::args::Common;
use crate::failure::{Failure, Outcome, PoolResult};
use crate::fixed;
use crate::input::csv::quote_row;
use crate::os::{create_new, mode_for, sync};
use crate::output::{Output, advancing, excerpt, notice, progress};

/// The key that marks a pool of tables.
const TABLES_MARK: &[u8] = b"\0\0mtx tables";
/// The types of a table that has lost its own.
const LOST_TYPE: &str = "raw bytes";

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

/// Whether the mark of tables is among the entries that could not be saved.
fn has_lost_the_mark(salvage: &Salvage<'_, MappedFile>) -> bool {
    salvage.damaged_keys().flatten().any(|key| key == TABLES_MARK)
        || salvage.doubtful().flatten().any(|[key, _]| key == TABLES_MARK)
}

/// If the new pool holds tables, makes their list fit what is left of them, and gives it.
fn mend_tables(
    file: &mut MappedFile,
    salvage: &Salvage<'_, MappedFile>,
    mut known: bool,
) -> Outcome<Option<Vec<TableInfo>>> {
    let is_btree = salvage.header().structure() == Tree::BTree.name();
    let mut map = match BytesMap::open(file) {
        Ok(map) if is_btree => map,
        Ok(_) | Err(Error::WrongType) if known => return Err(mtx_tables::Error::NotTables.into()),
        Ok(_) | Err(Error::WrongType) => return Ok(None),
        Err(error) => return Err(error.into()),
    };
    loop {
        match if known { map.recount_as_tables() } else { map.recount() } {
            Ok(()) => break,
            Err(mtx_tables::Error::Pool(Error::Full)) => {
                map.grow(map.stats()?.size_bytes + (64 << 10))?
            }
            Err(mtx_tables::Error::NotTables) if !known && has_lost_the_mark(salvage) => {
                known = true
            }
            Err(mtx_tables::Error::NotTables) => return Ok(map.close().map(|()| None)?),
            Err(error) => return Err(error.into()),
        }
    }
    let tables: Vec<_> = map.tables()?.collect::<Result<_, _>>()?;
    map.close()?;
    Ok(Some(tables).filter(|tables| !tables.is_empty()))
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
    let synced = written.and_then(|()| Ok(rows.flush().and_then(|()| sync(rows.get_ref()))?));
    synced.inspect_err(|_| drop(fs::remove_file(path)))
}

pub fn run(
    pool: &Path,
    out: &Path,
    like: Option<&Path>,
    holds_tables: bool,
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
    let (receipts, tables) =
        make(common.file().mode(mode_for(out, pool)?), out, SEED, |mut new| {
            let lost = salvage.save(
                &mut new,
                Compaction::default(),
                &mut advancing(&progress(found.saved, "saving")),
            )?;
            let tables = mend_tables(&mut new, &salvage, holds_tables)?;
            if found.doubtful > 0 {
                let written = write_doubtful(&salvage, &side, mode_for(&side, pool)?);
                written.map_err(|error| Failure::from(error).in_pool(&side))?;
            }
            Ok((lost, tables))
        })?;
    report(&salvage, &side, receipts, tables.as_deref(), output)
}

fn report(
    salvage: &Salvage<'_, MappedFile>,
    side: &Path,
    receipts: u16,
    tables: Option<&[TableInfo]>,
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
    let nameless = tables.unwrap_or_default().iter().filter(|table| table.key_type() == LOST_TYPE);
    for table in nameless.clone() {
        let (rows, name) = (entries(table.entries()), excerpt(table.name().as_bytes()));
        output.line(format_args!("nameless: a table of {rows} is listed as {name}"))?;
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
    let how = if tables.is_some() { "--raw" } else { "--hex" };
    let remarks = [
        (nameless.count() > 0, "`mtx rename` gives a nameless table its name and types again".into()),
        (doubtful > 0, format!("to take doubtful entries, `mtx grow` the new pool and `mtx load {how}` them")),
        (header_guessed, guess),
        (unrecovered, "the pool could not be recovered, so its last update may be missing, or in only in part".into()),
        (receipts > 0, format!("{receipts} of the clients have lost their receipts, and start again from 0")),
        (!knows_order, format!("{}, so entries that have lost their place count as doubtful; `Salvage::search_as` saves them", unknown_order(header))),
    ];
    remarks.into_iter().filter(|remark| remark.0).for_each(|remark| notice(remark.1));
    Ok(())
}
