//! The lock's words in the memory of an agent of version 1.

use std::cell::{Cell, RefCell};
use std::io;

use mtx_core::lock::{Detector, WORDS, Words};

use super::link::Link;
use crate::Fabric;
use crate::wire::{Action, Refusal};

pub struct Site<'a, F> {
    link: RefCell<&'a mut Link<F>>,
    /// The words as the last `cas` left them. They serve for one load, and save its round trip.
    fresh: Cell<Option<[u64; WORDS]>>,
    /// The log and the state line, as of the last look at the words.
    pub front: RefCell<Vec<u8>>,
}

impl<'a, F: Fabric> Site<'a, F> {
    pub fn new(link: &'a mut Link<F>) -> Self {
        Self { link: RefCell::new(link), fresh: Cell::new(None), front: RefCell::default() }
    }

    fn view(&self, action: Action<'_>) -> io::Result<(u64, [u64; WORDS])> {
        let (word, view) = self.link.borrow_mut().call(action)?;
        let (words, front) = view.split_at_checked(8 * WORDS).ok_or(Refusal::Malformed)?;
        self.front.replace(front.to_vec());
        Ok((word, bytemuck::pod_read_unaligned(words)))
    }
}

impl<F: Fabric> Words for Site<'_, F> {
    type Error = io::Error;

    fn load(&self, first: usize, words: &mut [u64]) -> io::Result<()> {
        let all = match self.fresh.take() {
            Some(all) => all,
            None => self.view(Action::LockLoad)?.1,
        };
        words.copy_from_slice(&all[first..first + words.len()]);
        Ok(())
    }

    fn cas(&self, index: usize, expected: u64, new: u64) -> io::Result<bool> {
        let (found, all) = self.view(Action::LockCas { index: index as u8, expected, new })?;
        self.fresh.set(Some(all));
        Ok(found == expected)
    }
}

impl<F: Fabric> Detector for Site<'_, F> {
    /// The agent fences a client as soon as its connection breaks or its lease runs out.
    fn fence_if_dead(&self, client: u64) -> io::Result<bool> {
        self.fresh.set(None);
        Ok(self.link.borrow_mut().call(Action::IsFenced { client })?.0 != 0)
    }
}
