//! Detectable execution.

use mtx_core::{BytesMap, Error, Tree};
use mtx_verify::maps::Small;
use mtx_verify::{Config, Explorer, Sim, Tear, ensure};

use crate::support::{Numbers, create, filled};

const DELTAS: [u64; 3] = [1, 100, 10_000];
const ROUNDS: u64 = 2;

#[derive(Clone, Default)]
struct Clients {
    /// For each client, how many of its adds were acknowledged.
    done: [u64; 3],
    /// The result that each one's last add was first seen to have.
    first_results: [(u64, u64); 3],
    lives: usize,
}

#[test]
fn three_clients_that_retry_leave_exactly_the_sum() {
    let life = |memory: &mut Sim, clients: &mut Clients| {
        clients.lives += 1;
        let mut map = Numbers::open(memory)?;
        map.check()?;
        let mut sum = 0;
        for (client, delta) in DELTAS.into_iter().enumerate() {
            let Some(receipt) = map.receipt(client as u16)? else { continue };
            let seen = (receipt.sequence, receipt.result.ok_or("an add has no result")?);
            ensure!(
                (0..2).contains(&(seen.0 - clients.done[client])),
                "client {client} is at {}",
                seen.0
            );
            ensure!(
                seen.0 > clients.first_results[client].0 || seen == clients.first_results[client],
                "a result changed"
            );
            (clients.first_results[client], sum) = (seen, sum + seen.0 * delta);
        }
        ensure!(map.get(&7)?.unwrap_or(0) == sum, "the counter is not the sum of the receipts");

        // After a crash another client goes first, so a retry comes after other operations.
        for client in (clients.lives..).map(|turn| turn % 3).take(3 * ROUNDS as usize) {
            let sequence = ROUNDS.min(clients.done[client] + 1);
            let result = map.once(client as u16, sequence).add(7, DELTAS[client].into())?;
            if clients.first_results[client].0 < sequence {
                sum += DELTAS[client];
                clients.first_results[client] = (sequence, sum);
            }
            ensure!(result == clients.first_results[client].1, "client {client} got {result}");
            clients.done[client] = sequence;
        }
        ensure!(map.get(&7)? == Some(ROUNDS * 10_101), "the sum is wrong");
        Ok(())
    };
    for (index, &tear) in Tear::ALL.iter().enumerate() {
        let memory = filled::<Small>(4096, Tree::EVERY[index % 4], [5, 6])
            .with(Config::default().tear(tear));
        Explorer::new().first(usize::MAX, 32).explore(&memory, &Clients::default(), life).unwrap();
    }
}

#[test]
fn a_retry_returns_the_first_result_and_writes_nothing() {
    let mut memory = filled::<Small>(4096, Tree::RedBlack, 0..4);
    let mut map = Numbers::open(&mut memory).unwrap();
    assert_eq!((map.last_sequence(0), map.receipt(0)), (Ok(0), Ok(None)));
    assert_eq!(map.once(0, 1).remove(&9), Ok(None));
    assert_eq!(map.once(1, 5).insert(2, 20), Ok(Some(2)));
    assert_eq!(map.once(2, 1).update(3, |old| old.map(|old| old * 2)), Ok(Some(6)));
    [9, 2, 3].into_iter().for_each(|key| drop(map.insert(key, 77)));

    let before = map.backend().counters().events();
    assert_eq!(map.once(0, 1).remove(&9), Ok(None));
    assert_eq!(map.once(1, 5).insert(2, 20), Ok(Some(2)));
    assert_eq!(map.once(2, 1).update(3, |_| unreachable!()), Ok(Some(6)));
    assert_eq!(map.once(1, 4).insert(2, 20), Err(Error::StaleSequence { last: 5 }));
    assert_eq!(map.once(1, 0).insert(2, 20), Err(Error::StaleSequence { last: 5 }));
    assert_eq!(map.once(1, 5).insert(2, 21), Err(Error::SequenceReused));
    assert_eq!(map.once(3, 1).insert(2, 20), Err(Error::UnknownClient { clients: 3 }));
    assert_eq!(map.once(1, 6).add(2, -78), Err(Error::Overflow));
    assert_eq!(
        (map.backend().counters().events(), map.last_sequence(1), map.get(&9)),
        (before, Ok(5), Ok(Some(77)))
    );
}

#[test]
fn a_retried_batch_needs_no_space() {
    let mut memory = Sim::new(4096);
    let mut map: BytesMap<_> = create(&mut memory, Tree::Avl);
    let mut run = |value: &[u8]| {
        let mut batch = map.once(2, 8).batch()?;
        batch.insert(b"most of the pool", value)?;
        batch.commit()
    };
    assert_eq!(
        [run(&[1; 2500]), run(&[1; 2500]), run(&[2; 2500])],
        [Ok(()), Ok(()), Err(Error::SequenceReused)]
    );
    assert_eq!(
        map.receipt(2).unwrap().map(|receipt| (receipt.sequence, receipt.result)),
        Some((8, None))
    );
}
