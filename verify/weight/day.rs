//! A day's trading, the same for every store: `PROGRAM FILE ORDERS SIZE`.

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// A trader and a price.
pub type Order = (String, u32);

/// Each method is one transaction.
pub trait Book: Sized {
    fn open(path: &str) -> Outcome<Self>;

    fn place(&mut self, orders: &[Order]) -> Outcome;

    /// Takes up to `most` orders that cost no more than `limit`, the cheapest and oldest first.
    fn buy(&mut self, limit: u32, most: usize) -> Outcome<Vec<Order>>;
}

/// Places the orders and buys the cheaper half, `SIZE` to a transaction. Prints what was bought.
pub fn trade<B: Book>() -> Outcome {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, path, count, size] = &arguments[..] else {
        return Err("the arguments are FILE ORDERS SIZE".into());
    };
    let size = size.parse()?;
    let order = |number: u32| (format!("trader {}", number % 97), number.wrapping_mul(7919) % 1000);
    let orders: Vec<Order> = (0..count.parse()?).map(order).collect();

    let mut book = B::open(path)?;
    for orders in orders.chunks(size) {
        book.place(orders)?;
    }
    let mut bought = Vec::new();
    loop {
        let more = book.buy(499, size)?;
        if more.is_empty() {
            break;
        }
        bought.extend(more);
    }
    println!("{bought:?}");
    Ok(())
}
