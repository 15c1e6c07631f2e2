//! A move is one state of a tree's machine. A record holds as many moves as fit.

use crate::Tree;
use crate::binary::balance::{Scheme, avl, red_black, weight};
use crate::binary::draft::Sketch;
use crate::binary::draft::overlay::View;
use crate::binary::machine::edit::Change;
use crate::engine::{Decoder, Encoder, STEP_BYTES, Step};

#[derive(Clone, Copy)]
pub enum Move {
    Change(Change),
    RedBlack(red_black::Fix),
    Avl(avl::Fix),
    Weight(weight::Fix),
}

/// Evaluates `$body` with `$step` bound to whichever kind of move `$move` is.
macro_rules! each_kind {
    ($move:expr, $step:ident => $body:expr) => {
        match $move {
            Move::Change($step) => $body,
            Move::RedBlack($step) => $body,
            Move::Avl($step) => $body,
            Move::Weight($step) => $body,
        }
    };
}

impl Move {
    pub fn name(&self) -> &'static str {
        each_kind!(self, step => step.name())
    }

    pub fn apply(&self, edit: &mut Sketch) {
        each_kind!(self, step => step.apply(edit));
    }

    /// The move after this one, or `None` when its entry is dealt with.
    #[inline]
    pub fn next(&self, tree: Tree, view: &mut View<'_>) -> Option<Self> {
        match self {
            Self::Change(change) => change.next(tree, view),
            Self::RedBlack(fix) => fix.next(view).map(Self::RedBlack),
            Self::Avl(fix) => fix.next(view).map(Self::Avl),
            Self::Weight(fix) => fix.next(view).map(Self::Weight),
        }
    }

    /// Whether only repairs can follow.
    pub fn leads_to_repair(&self) -> bool {
        use Change::{Insert, Link, Splice, Unlink};
        match self {
            Self::Change(change) => {
                matches!(change, Insert { .. } | Link { .. } | Unlink { .. } | Splice { .. })
            }
            _ => true,
        }
    }
}

impl Step for Move {
    #[inline]
    fn encode(&self, output: &mut Encoder) {
        each_kind!(self, step => step.encode(output));
    }

    #[inline(never)]
    fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        match input.peek() {
            0..32 => Step::decode(input).map(Self::Change),
            32..48 => Step::decode(input).map(Self::RedBlack),
            48..64 => Step::decode(input).map(Self::Avl),
            _ => Step::decode(input).map(Self::Weight),
        }
    }
}

/// The moves of one record, encoded one after another. To the engine they are one step.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub struct Moves(pub [u8; STEP_BYTES]);

impl Moves {
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Move> {
        let mut input = Decoder::new(&self.0);
        core::iter::from_fn(move || Move::decode(&mut input))
    }
}

impl Step for Moves {
    #[inline]
    fn encode(&self, output: &mut Encoder) {
        output.put(self.0);
    }

    fn decode(input: &mut Decoder<'_>) -> Option<Self> {
        let moves = Self(input.take());
        let mut input = Decoder::new(&moves.0);
        while input.peek() != 0 {
            Move::decode(&mut input)?;
        }
        Some(moves)
    }
}
