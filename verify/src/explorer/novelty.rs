//! Choosing second crash points where a life does something rare, as a recovery does.
//!
//! Every second point after every first image would cost the square of a life's length. Most of
//! those points repeat ordinary work, though. So a point is known by the events around it, and is
//! always tried until its kind is common, and ever more seldom after that.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use mtx_backend_sim::Event;
use rand::Rng;

/// How often a kind of point is tried before it counts as common.
const OFTEN: u32 = 8;

#[derive(Default)]
pub(super) struct Novelty(HashMap<[u64; 3], u32>);

impl Novelty {
    /// The points to try in a life with this trace.
    pub fn points(&mut self, trace: &[Event], rng: &mut impl Rng) -> Vec<u64> {
        let hash = |event| BuildHasherDefault::<DefaultHasher>::new().hash_one(event);
        let events = trace.iter().filter_map(|event| match event {
            // A word is a flag, a count or a link, and its value tells what the code is doing.
            Event::Write { offset, data } => {
                Some(hash((*offset, data.len(), (data.len() <= 8).then_some(data))))
            }
            Event::Persist { .. } => Some(1),
            _ => None,
        });
        let (mut around, mut points) = ([0; 3], Vec::new());
        for (point, next) in (0..).zip(events.chain([0])) {
            around = [around[1], around[2], next];
            let seen = self.0.entry(around).or_default();
            *seen = seen.saturating_add(1);
            if *seen <= OFTEN || rng.random_ratio(OFTEN, *seen) {
                points.push(point);
            }
        }
        points
    }
}
