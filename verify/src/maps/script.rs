//! Operations on a map, in numbers.

use mtx_core::{Options, Tree};
use rand::Rng;

/// How many clients a script's tags name.
pub const CLIENTS: u16 = 3;

/// The options of a pool for scripts. With small pages, few keys make a tall B+-tree.
pub fn options(tree: Tree) -> Options {
    Options::from(tree).clients(CLIENTS).page_bytes(512)
}

#[derive(Clone, Debug)]
pub enum Action {
    /// Puts a value, or removes the key.
    Set(u64, Option<u64>),
    Batch(Vec<(u64, Option<u64>)>),
    /// A bulk load, if the map is empty.
    Load(Vec<(u64, u64)>),
    /// Removes every key in one batch.
    Clear,
    /// Grows by this many bytes.
    Grow(u64),
}

#[derive(Clone, Debug)]
pub struct Op {
    pub action: Action,
    /// The client that tags a set or a batch. Its number is the place in the script, from 1.
    pub client: Option<u16>,
}

impl From<Action> for Op {
    fn from(action: Action) -> Self {
        Self { action, client: None }
    }
}

/// `len` operations or one more, on keys below `keys`. Growth is left out unless `grows`.
pub fn random_script(rng: &mut impl Rng, len: usize, keys: u64, grows: bool) -> Vec<Op> {
    fn set(rng: &mut impl Rng, keys: u64) -> (u64, Option<u64>) {
        (rng.random_range(0..keys), rng.random_ratio(3, 5).then(|| rng.random()))
    }
    let mut script = Vec::new();
    while script.len() < len {
        let client = rng.random_ratio(1, 5).then(|| rng.random_range(0..CLIENTS));
        match rng.random_range(0..40) {
            0 => {
                let entries = (0..keys.min(10)).filter_map(|key| Some((key, set(rng, keys).1?)));
                script.extend([Action::Clear.into(), Action::Load(entries.collect()).into()]);
            }
            1 if grows => script.push(Action::Grow(rng.random_range(1..300)).into()),
            2..6 => {
                let items = (0..rng.random_range(0..5)).map(|_| set(rng, keys)).collect();
                script.push(Op { action: Action::Batch(items), client });
            }
            _ => {
                let (key, value) = set(rng, keys);
                script.push(Op { action: Action::Set(key, value), client });
            }
        }
    }
    script
}
