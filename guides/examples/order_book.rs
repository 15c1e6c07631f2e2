//! An order book in three tables, on a file, the simulator and a served pool.
//!
//! `order_book [FILE | ucx://HOST:PORT]` places a few orders. A served pool must be a B+-tree.

use std::time::Duration;

use mtx_backend_local::within;
use mtx_backend_rdma::RemoteOptions;
use mtx_core::{BytesMap, Persist, SharedPool};
use mtx_tables::{Result, Table, Tables};
use mtx_verify::Verdict;

/// By id: the trader and the price.
const ORDERS: Table<u64, (String, u32)> = Table::new("orders");
/// By price, and then by id.
const BY_PRICE: Table<(u32, u64), ()> = Table::new("by price");
const LAST_ID: Table<(), u64> = Table::new("last id");

fn place<P: Persist>(book: &mut BytesMap<P>, trader: &str, price: u32) -> Result<u64, P::Error> {
    let mut transaction = book.begin()?;
    let id = transaction.open(LAST_ID)?.update(&(), |id| Some(id.unwrap_or(0) + 1))?.unwrap_or(0);
    transaction.open(ORDERS)?.insert(&id, &(trader, price))?;
    transaction.open(BY_PRICE)?.insert(&(price, id), &())?;
    transaction.commit().map(|()| id)
}

/// Takes the oldest of the cheapest orders, if it costs no more than `limit`.
fn buy<P: Persist>(book: &mut BytesMap<P>, limit: u32) -> Result<Option<(String, u32)>, P::Error> {
    let mut transaction = book.begin()?;
    let mut index = transaction.open(BY_PRICE)?;
    let Some((key, ())) = index.range(..=(limit,))?.next().transpose()? else { return Ok(None) };
    index.remove(&key)?;
    let order = transaction.open(ORDERS)?.remove(&key.1)?;
    transaction.commit().map(|()| order)
}

/// A day's trading, which returns what was bought.
fn trade<P: Persist>(book: &mut BytesMap<P>) -> Result<Vec<(String, u32)>, P::Error> {
    for (trader, price) in [("ada", 120), ("bo", 90), ("cy", 90)] {
        place(book, trader, price)?;
    }
    std::iter::from_fn(|| buy(book, 100).transpose()).collect()
}

fn main() -> Verdict {
    let pool = std::env::args().nth(1).unwrap_or("book.mtx".into());
    let bought = match pool.strip_prefix("ucx://") {
        None => trade(&mut mtx_tables::open_or_create(&pool)?)?,
        Some(address) => {
            let mut shared = SharedPool::open(RemoteOptions::new().connect(address)?)?;
            trade(&mut *shared.write(within(Duration::from_secs(10)))?)?
        }
    };
    println!("{bought:?}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use mtx_backend_rdma::{Agent, InProcess, Policy};
    use mtx_core::{Options, Tree};
    use mtx_verify::{Explorer, Sim, ensure};

    use super::*;

    fn simulated() -> Verdict<Sim> {
        let mut memory = Sim::new(1 << 16);
        BytesMap::create(&mut memory, Options::from(Tree::BTree).page_bytes(512))?.close()?;
        Ok(memory)
    }

    #[test]
    fn it_runs_on_a_file_the_simulator_and_a_served_pool() -> Verdict {
        let (expected, folder) = ([("bo".into(), 90), ("cy".into(), 90)], tempfile::tempdir()?);
        assert_eq!(trade(&mut mtx_tables::open_or_create(folder.path().join("book"))?)?, expected);
        assert_eq!(trade(&mut BytesMap::open(simulated()?)?)?, expected);
        let agent = RefCell::new(Agent::new(simulated()?, Policy::default()));
        let mut shared =
            SharedPool::open(RemoteOptions::new().over(InProcess::connect(&agent, false)?)?)?;
        assert_eq!(trade(&mut *shared.write(|| false)?)?, expected);
        Ok(())
    }

    #[test]
    fn after_any_crash_the_index_agrees_with_the_orders() -> Verdict {
        let mut memory = simulated()?;
        let mut book = BytesMap::open(&mut memory)?;
        (0..12).try_for_each(|price| place(&mut book, "earlier", 200 + price).map(drop))?;
        book.close()?;
        // The model is the last id that was acknowledged.
        let life = |memory: &mut Sim, acknowledged: &mut u64| {
            let mut book = BytesMap::open(memory)?;
            book.check()?;
            let (orders, index) = (book.table(ORDERS)?, book.table(BY_PRICE)?);
            let last = book.table(LAST_ID)?.get(&())?.unwrap_or(0);
            ensure!((*acknowledged..=*acknowledged + 1).contains(&last), "the last id is {last}");
            let keys = orders.iter()?.map(|order| order.map(|(id, (_, price))| ((price, id), ())));
            let mut keys = keys.collect::<Result<Vec<_>, _>>()?;
            keys.sort_unstable();
            ensure!(index.iter()?.collect::<Result<Vec<_>, _>>()? == keys, "the index differs");
            ensure!([orders.len()?, index.len()?] == [keys.len() as u64; 2], "a count is wrong");
            *acknowledged = last;
            for price in [95, 300] {
                *acknowledged = place(&mut book, "ada", price)?;
            }
            Ok(buy(&mut book, 100).map(drop)?)
        };
        Explorer::new().first(usize::MAX, 8).later(1, 1).explore(&memory, &12, life)?;
        Ok(())
    }
}
