//! A state is one state of a tree's machine. A record holds as many states as fit.

use super::edit::Edit;
use crate::Tree;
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

/// Evaluates `$body` with `$step` bound to whichever kind of state `$state` is. A state of another tree
/// is never made, and saying so lets a firmware drop that tree's code.
macro_rules! each_kind {
    ($tree:expr, $state:expr, $step:ident => $body:expr) => {
        match ($state, $tree) {
            (State::Edit($step), _) => $body,
            (State::RedBlack($step), Tree::RedBlack) => $body,
            (State::Avl($step), Tree::Avl) => $body,
            (State::Weight($step), Tree::WeightBalanced) => $body,
            _ => Default::default(),
        }
    };
}

#[inline(never)]
fn decode<S: Step>(input: &mut Decoder<'_>) -> Option<S> {
    S::decode(input)
}

impl State {
    pub fn name(&self, tree: Tree) -> &'static str {
        each_kind!(tree, self, step => step.name())
    }

    pub fn apply(&self, tree: Tree, draft: &mut Draft) {
        each_kind!(tree, self, step => step.apply(draft));
    }

    /// Appends it if it fits, and says whether it did.
    #[inline(always)]
    pub fn append(&self, tree: Tree, record: &mut Encoder) -> bool {
        record.append_with(|output| each_kind!(tree, self, step => step.encode(output)))
    }

    #[inline(always)]
    pub fn decode(tree: Tree, input: &mut Decoder<'_>) -> Option<Self> {
        match (input.peek(), tree) {
            (0..32, _) => decode(input).map(Self::Edit),
            (_, Tree::Avl) => decode(input).map(Self::Avl),
            (_, Tree::WeightBalanced) => decode(input).map(Self::Weight),
            _ => decode(input).map(Self::RedBlack),
        }
    }

    /// Whether only repairs can follow.
    pub fn leads_to_repair(&self) -> bool {
        use Edit::{Insert, Link, Splice, Unlink};
        let Self::Edit(edit) = self else { return true };
        matches!(edit, Insert { .. } | Link { .. } | Unlink { .. } | Splice { .. })
    }
}

/// The states of one record, encoded one after another. To the engine they are one step.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub struct Record(pub [u8; STEP_BYTES]);

impl Record {
    /// Not `iter(tree).last()`, which hides a constant `tree` from the optimiser. A firmware would then
    /// carry the decoders of the other trees.
    #[inline(always)]
    pub fn last(&self, tree: Tree) -> Option<State> {
        let (mut input, mut last) = (Decoder::new(&self.0), None);
        while let Some(state) = State::decode(tree, &mut input) {
            last = Some(state);
        }
        last
    }

    pub fn iter(&self, tree: Tree) -> impl Iterator<Item = State> {
        let mut input = Decoder::new(&self.0);
        core::iter::from_fn(move || State::decode(tree, &mut input))
    }
}
