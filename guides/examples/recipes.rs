//! Two things that other stores have built in, made of tables: several values for a key, and rows
//! that expire.
//!
//! `recipes [FILE]` tries both.

use std::time::{Duration, SystemTime};

use mtx_tables::{Database, Result, Table, Transaction};

/// Several values for a key: the value is the key's last part. Here, an article and one of its tags.
const TAGS: Table<(u64, String), ()> = Table::new("tags");

fn tag(transaction: &Transaction, article: u64, tag: &str) -> Result<()> {
    transaction.open(TAGS)?.put(&(article, tag), &())?;
    Ok(())
}

/// In order, and each once.
fn tags_of(transaction: &Transaction, article: u64) -> Result<Vec<String>> {
    let rows = transaction.open(TAGS)?.prefix(&(article,))?;
    rows.map(|row| row.map(|((_, tag), ())| tag)).collect()
}

fn untag_all(transaction: &Transaction, article: u64) -> Result<u64> {
    transaction.open(TAGS)?.remove_range((article,)..=(article,))
}

/// Rows that expire: each has its time, and an index finds those whose time has come. Here, a token's
/// user.
const LOGINS: Table<String, (String, SystemTime)> = Table::new("logins");
const BY_EXPIRY: Table<(SystemTime, String), ()> = Table::new("logins by expiry");

fn log_in(transaction: &Transaction, token: &str, user: &str, until: SystemTime) -> Result<()> {
    let mut by_expiry = transaction.open(BY_EXPIRY)?;
    if let Some((_, earlier)) = transaction.open(LOGINS)?.insert(token, &(user, until))? {
        by_expiry.remove(&(earlier, token))?;
    }
    by_expiry.put(&(until, token), &())?;
    Ok(())
}

/// A row that has expired counts as gone, whether or not it has been swept.
fn user_of(transaction: &Transaction, token: &str, now: SystemTime) -> Result<Option<String>> {
    let login = transaction.open(LOGINS)?.get(token)?;
    Ok(login.filter(|&(_, until)| until > now).map(|(user, _)| user))
}

/// Call it now and then, to get the space back.
fn sweep(transaction: &Transaction, now: SystemTime) -> Result<()> {
    let mut logins = transaction.open(LOGINS)?;
    for ((_, token), ()) in transaction.open(BY_EXPIRY)?.drain(..=(now,))? {
        logins.remove(&token)?;
    }
    Ok(())
}

fn try_both(database: &Database) -> Result<()> {
    let transaction = database.begin()?;
    for (article, name) in [(1, "rust"), (2, "flash"), (1, "nvram"), (1, "rust")] {
        tag(&transaction, article, name)?;
    }
    assert_eq!(tags_of(&transaction, 1)?, ["nvram", "rust"]);
    assert_eq!(untag_all(&transaction, 1)?, 2);
    assert_eq!(tags_of(&transaction, 2)?, ["flash"]);

    let now = SystemTime::now();
    let after = |minutes: u64| now + Duration::from_secs(60 * minutes);
    log_in(&transaction, "a1", "ada", after(10))?;
    log_in(&transaction, "b2", "bo", after(10))?;
    log_in(&transaction, "a1", "ada", after(30))?;
    assert_eq!(user_of(&transaction, "b2", after(20))?, None);
    sweep(&transaction, after(20))?;
    assert_eq!(user_of(&transaction, "a1", after(20))?.as_deref(), Some("ada"));
    assert_eq!(transaction.open(LOGINS)?.len()?, 1);
    transaction.commit()
}

fn main() -> Result<()> {
    try_both(&Database::open(std::env::args().nth(1).unwrap_or("recipes.mtx".into()))?)
}

#[test]
fn both_work() -> Result<()> {
    try_both(&Database::on(mtx_verify::Sim::new(1 << 17))?)
}
