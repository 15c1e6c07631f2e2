//! The parts of `bench` in which several clients share a served pool. Each leaves it empty.

use std::io::ErrorKind;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use mtx_backend_local::within;
use mtx_backend_rdma::{Remote, RemoteOptions};
use mtx_core::SharedPool;
use mtx_verify::bench::shuffled;

use crate::failure::{Failure, Outcome};
use crate::kind::Numbers;

type Client = SharedPool<Remote, Numbers>;

/// The most inserts for which two clients take turns.
const TURNS: usize = 1000;

pub struct Sharing<'a> {
    pub options: &'a RemoteOptions,
    pub address: &'a str,
    pub keys: u64,
    pub patience: Duration,
}

fn trips(client: &Client) -> u64 {
    client.backend().traffic().round_trips
}

fn wrong(key: u64) -> Failure {
    Failure::Other(format!("key {key} gave a wrong result"), 4)
}

impl Sharing<'_> {
    fn insert(&self, client: &mut Client, key: u64) -> Outcome {
        client.write(within(self.patience))?.insert(key, !key)?.map_or(Ok(()), |_| Err(wrong(key)))
    }

    fn empty(&self, client: &mut Client) -> Outcome {
        let mut map = client.write(within(self.patience))?;
        (0..self.keys).try_for_each(|key| {
            if map.remove(&key)? == Some(!key) { Ok(()) } else { Err(wrong(key)) }
        })
    }

    /// Fills the pool but for the last keys. Returns the round trips of a new client's first get, and
    /// of each of those last inserts when the two take turns. `None` if the agent admits no second client.
    pub fn two_clients(&self, first: &mut Client) -> Outcome<Option<[f64; 2]>> {
        let second = &mut match self.options.connect(self.address) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => return Ok(None),
            remote => Client::open(remote?)?,
        };
        let keys = shuffled(self.keys, 3);
        let (late, early) = keys.split_at(keys.len().div_ceil(2).min(TURNS));
        let mut map = first.write(within(self.patience))?;
        early.iter().try_for_each(|&key| map.insert(key, !key).map(drop))?;
        map.release()?;

        let (before, key) = (trips(second), early.first().copied());
        if second.read(within(self.patience))?.get(&key.unwrap_or(0))? != key.map(|key| !key) {
            return Err(wrong(key.unwrap_or(0)));
        }
        let (cold, before) = (trips(second) - before, trips(first) + trips(second));
        for (turn, &key) in late.iter().enumerate() {
            self.insert(if turn % 2 == 0 { first } else { second }, key)?;
        }
        let turn = (trips(first) + trips(second) - before) as f64 / late.len() as f64;
        self.empty(first).map(|()| Some([cold as f64, turn]))
    }

    /// The inserts a second of `count` more clients, each with a thread and its share of the keys.
    pub fn crowd(&self, first: &mut Client, count: u16) -> Outcome<f64> {
        let connect = |_| Ok(Client::open(self.options.connect(self.address)?)?);
        let mut clients: Vec<_> = (0..count).map(connect).collect::<Outcome<_>>()?;
        let (keys, ready) = (&shuffled(self.keys, 4), &Barrier::new(clients.len() + 1));
        let elapsed = std::thread::scope(|scope| {
            let threads = Vec::from_iter(clients.iter_mut().enumerate().map(|(index, client)| {
                scope.spawn(move || {
                    ready.wait();
                    keys.iter()
                        .skip(index)
                        .step_by(count.into())
                        .try_for_each(|&key| self.insert(client, key))
                })
            }));
            let start = (ready.wait(), Instant::now()).1;
            let mut ends = threads.into_iter().map(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
            ends.try_for_each(|end| end).map(|()| start.elapsed())
        })?;
        self.empty(first).map(|()| self.keys as f64 / elapsed.as_secs_f64())
    }
}
