//! The order book in a `Database`.

#[path = "../day.rs"]
mod day;

use mtx_tables::{Database, Table};

use day::{Book, Order, Outcome};

const ORDERS: Table<u64, (String, u32)> = Table::new("orders");
const BY_PRICE: Table<(u32, u64), ()> = Table::new("by price");
const LAST_ID: Table<(), u64> = Table::new("last id");

impl Book for Database {
    fn open(path: &str) -> Outcome<Self> {
        Ok(Database::open(path)?)
    }

    fn place(&mut self, orders: &[Order]) -> Outcome {
        let transaction = self.begin()?;
        for (trader, price) in orders {
            let next = |id: Option<u64>| Some(id.unwrap_or(0) + 1);
            let id = transaction.open(LAST_ID)?.update(&(), next)?.unwrap_or(0);
            transaction.open(ORDERS)?.insert(&id, &(trader.as_str(), *price))?;
            transaction.open(BY_PRICE)?.insert(&(*price, id), &())?;
        }
        Ok(transaction.commit()?)
    }

    fn buy(&mut self, limit: u32, most: usize) -> Outcome<Vec<Order>> {
        let transaction = self.begin()?;
        let mut bought = Vec::new();
        while bought.len() < most {
            let mut index = transaction.open(BY_PRICE)?;
            let Some((key, ())) = index.range(..=(limit,))?.next().transpose()? else { break };
            index.remove(&key)?;
            bought.push(transaction.open(ORDERS)?.remove(&key.1)?.ok_or("an order is missing")?);
        }
        transaction.commit()?;
        Ok(bought)
    }
}

fn main() -> Outcome {
    day::trade::<Database>()
}
