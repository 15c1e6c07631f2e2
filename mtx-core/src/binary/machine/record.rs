//! A state is one state of a tree's machine. A record holds as many states as fit.

use super::edit::Edit;
use crate::binary::balance::{Scheme, avl, red_black, weight};
use crate::binary::draft::Draft;
use crate::engine::{Decoder, Encoder, STEP_BYTES, Step};

#[derive(Clone, Copy)]
pub enum State {
    Edit(Edit),
    RedBlack(red_black::Repair),
    Avl(avl::Repair),
    Weight(weight::Repair),
}

/// Evaluates `$body` with `$step` bound to whichever kind of state `$state` is.
macro_rules! each_kind {
    ($state:expr, $step:ident => $body:expr) => {
        match $state {
            State::Edit($step) => $body,
            State::RedBlack($step) => $body,
            State::Avl($step) => $body,
            State::Weight($step) => $body,
        }
    };
}

impl State {
    pub fn name(&self) -> &'static str {
        each_kind!(self, step => step.name())
    }

    pub fn apply(&self, draft: &mut Draft) {
        each_kind!(self, step => step.apply(draft));
    }

    /// Whether only repairs can follow.
    pub fn leads_to_repair(&self) -> bool {
        use Edit::{Insert, Link, Splice, Unlink};
        let Self::Edit(edit) = self else { return true };
        matches!(edit, Insert { .. } | Link { .. } | Unlink { .. } | Splice { .. })
    }
}

impl Step for State {
    #[inline]
    fn encode(&self, output: &mut Encoder) {
        each_kind!(self, step => step.encode(output));
    }

    #[inline(never)]
    fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        match input.peek() {
            0..32 => Step::decode(input).map(Self::Edit),
            32..48 => Step::decode(input).map(Self::RedBlack),
            48..64 => Step::decode(input).map(Self::Avl),
            _ => Step::decode(input).map(Self::Weight),
        }
    }
}

/// The states of one record, encoded one after another. To the engine they are one step.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub struct Record(pub [u8; STEP_BYTES]);

impl Record {
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = State> {
        let mut input = Decoder::new(&self.0);
        core::iter::from_fn(move || State::decode(&mut input))
    }
}

impl Step for Record {
    #[inline]
    fn encode(&self, output: &mut Encoder) {
        output.put(self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        let record = Self(input.take());
        let mut input = Decoder::new(&record.0);
        while input.peek() != 0 {
            State::decode(&mut input)?;
        }
        Some(record)
    }
}
