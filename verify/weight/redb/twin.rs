//! The order book on redb.

#[path = "../day.rs"]
mod day;

use redb::{Database, ReadableTable, TableDefinition};

use day::{Book, Order, Outcome};

const ORDERS: TableDefinition<u64, (&str, u32)> = TableDefinition::new("orders");
const BY_PRICE: TableDefinition<(u32, u64), ()> = TableDefinition::new("by price");
const LAST_ID: TableDefinition<(), u64> = TableDefinition::new("last id");

impl Book for Database {
    fn open(path: &str) -> Outcome<Self> {
        Ok(Database::create(path)?)
    }

    fn place(&mut self, orders: &[Order]) -> Outcome {
        let transaction = self.begin_write()?;
        for (trader, price) in orders {
            let mut last_id = transaction.open_table(LAST_ID)?;
            let id = last_id.get(())?.map_or(0, |id| id.value()) + 1;
            last_id.insert((), id)?;
            transaction.open_table(ORDERS)?.insert(id, (trader.as_str(), *price))?;
            transaction.open_table(BY_PRICE)?.insert((*price, id), ())?;
        }
        Ok(transaction.commit()?)
    }

    fn buy(&mut self, limit: u32, most: usize) -> Outcome<Vec<Order>> {
        let transaction = self.begin_write()?;
        let mut bought = Vec::new();
        while bought.len() < most {
            let mut index = transaction.open_table(BY_PRICE)?;
            let cheapest = index.range(..=(limit, u64::MAX))?.next().transpose()?;
            let Some(key) = cheapest.map(|(key, _)| key.value()) else { break };
            index.remove(key)?;
            let mut orders = transaction.open_table(ORDERS)?;
            let order = orders.remove(key.1)?.ok_or("an order is missing")?;
            let (trader, price) = order.value();
            bought.push((trader.into(), price));
        }
        transaction.commit()?;
        Ok(bought)
    }
}

fn main() -> Outcome {
    day::trade::<Database>()
}
