//! `recount` makes a catalogue that has lost entries fit the rows.

use mtx_core::BytesMap;
use mtx_tables::{Error, Table, Tables, Untyped};
use mtx_verify::{Explorer, Sim, Verdict, ensure};

use crate::{entries, pool};

const USERS: Table<u64, Vec<u8>> = Table::new("users");
const WAGES: Table<u64, Vec<u8>> = Table::new("wages");
const FRESH: Table<u64, Vec<u8>> = Table::new("fresh");

/// The mark, the names and the counts.
const CATALOGUE: [&[u8]; 5] =
    [b"\0\0mtx tables", b"\0\x01users", b"\0\x01wages", b"\0\x02\0\0\0\x01", b"\0\x02\0\0\0\x02"];

/// Three users and five wages, without the entries of the catalogue whose bits are set.
fn having_lost(lost: usize) -> Verdict<BytesMap<Sim>> {
    let mut pool = pool(1 << 16);
    let mut writer = pool.begin()?;
    for (table, rows) in [(USERS, 3), (WAGES, 5)] {
        (0..rows).try_for_each(|key| writer.open(table)?.put(&key, b"row").map(drop))?;
    }
    writer.commit()?;
    for (bit, key) in CATALOGUE.iter().enumerate() {
        if lost >> bit & 1 == 1 {
            assert!(pool.remove(key)?);
        }
    }
    Ok(pool)
}

#[test]
fn whatever_the_catalogue_has_lost_the_rows_come_back() -> Verdict {
    let whole = entries(&having_lost(0)?);
    for lost in 0..32 {
        let mut pool = having_lost(lost)?;
        if lost == 31 {
            assert_eq!(pool.recount(), Err(Error::NotTables));
            pool.recount_as_tables()?;
        } else {
            pool.recount()?;
        }
        let mut writer = pool.begin()?;
        for (bit, made_up, table) in [(1, "lost-1", USERS), (2, "lost-2", WAGES)] {
            if lost >> bit & 1 == 1 {
                let info = writer.tables()?.flatten().find(|info| info.name() == made_up).unwrap();
                assert_eq!((info.key_type(), info.entries()), ("raw bytes", 2 * bit + 1));
                let wrong = Table::<u8, Vec<u8>>::new(table.name());
                assert_eq!(writer.relabel(made_up, wrong), Err(Error::Undecodable));
                writer.relabel(made_up, table)?;
            }
        }
        writer.commit()?;
        assert_eq!(entries(&pool), whole, "{lost:05b}");
    }
    Ok(())
}

#[test]
fn an_id_that_has_rows_is_not_given_out() -> Verdict {
    let mut pool = having_lost(0b10100)?;
    let mut writer = pool.begin()?;
    assert_eq!(writer.open(FRESH)?.first()?, None);
    writer.delete(FRESH.name())?;
    writer.open(Table::<u64, Vec<u8>>::new("lost-2"))?;
    writer.commit()?;
    pool.recount()?;
    assert_eq!(pool.table(Table::<Untyped, Untyped>::new("lost-2-2"))?.len()?, 5);
    Ok(())
}

#[test]
fn a_plain_map_is_left_alone() -> Verdict {
    let numbers = |keys: &[u64], width: usize| {
        Vec::from_iter(keys.iter().map(|key| key.to_be_bytes()[8 - width..].to_vec()))
    };
    for keys in [
        vec![b"apple".to_vec(), b"pear".to_vec()],
        numbers(&[1, 2, 256, 257], 2),
        numbers(&[0x0002_0000_0001, 0x0300_0000_0000], 6),
        numbers(&[7, 0x0002_0000_0001, 0x0100_0000_0000], 6),
    ] {
        let mut pool = pool(1 << 16);
        keys.iter().try_for_each(|key| pool.insert(key, &1_u64.to_be_bytes()).map(drop))?;
        let before = entries(&pool);
        assert_eq!((pool.recount(), entries(&pool)), (Err(Error::NotTables), before));
    }
    Ok(())
}

#[test]
fn a_recount_that_crashed_is_finished_by_the_next() -> Verdict {
    let mut mended = having_lost(0b10101)?;
    let memory = Sim::from_bytes(&mended.backend().to_bytes());
    mended.recount()?;
    let expected = entries(&mended);
    let life = |memory: &mut Sim, _: &mut ()| {
        let mut pool = BytesMap::open(memory)?;
        pool.recount()?;
        let found: Result<Vec<_>, _> = pool.iter()?.map(|entry| entry?.to_vecs()).collect();
        ensure!(found? == expected, "the catalogue differs");
        Ok(())
    };
    Explorer::new().first(usize::MAX, 2).depth(1).explore(&memory, &(), life)?;
    Ok(())
}
