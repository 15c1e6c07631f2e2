//! The way from the top of the tree to a leaf.

use super::page::Kind;
use crate::index::Side;

/// Every inner page has two children or more, and there are fewer than 2^32 pages.
pub const MAX_HEIGHT: usize = 31;
pub const ASTRAY: &str = "a leaf is not between the separators that lead to it";

/// The top page, or none in an empty tree, and how many levels of inner pages there are.
#[derive(Clone, Copy, Default)]
pub struct Top {
    pub page: u32,
    pub height: u32,
}

/// An inner page on a path, the child that was taken, and how many it has.
#[derive(Clone, Copy, Default)]
pub struct Turn {
    pub page: u32,
    pub index: u16,
    pub ways: u16,
}

impl Turn {
    /// The index of the next child towards `side`.
    #[inline]
    pub fn beside(self, side: Side) -> Option<usize> {
        let index = usize::from(self.index);
        match side {
            Side::Left => index.checked_sub(1),
            Side::Right => Some(index + 1).filter(|&next| next < self.ways.into()),
        }
    }

    /// The side on which the child has the sibling that it would merge with.
    #[inline]
    pub fn sibling(self) -> Side {
        Side::right_if(self.index == 0)
    }
}

/// The inner pages from the top down, and the leaf below them.
#[derive(Clone, Copy, Default)]
pub struct Path {
    turns: [Turn; MAX_HEIGHT],
    height: usize,
    pub leaf: u32,
}

impl Path {
    /// Makes it as long as a tree is high, and returns its turns to be filled.
    #[inline]
    pub fn restart(&mut self, height: u32) -> &mut [Turn] {
        self.height = (height as usize).min(MAX_HEIGHT);
        self.turns_mut()
    }

    #[inline]
    pub fn turns(&self) -> &[Turn] {
        &self.turns[..self.height.min(MAX_HEIGHT)]
    }

    #[inline]
    pub fn turns_mut(&mut self) -> &mut [Turn] {
        &mut self.turns[..self.height.min(MAX_HEIGHT)]
    }

    /// The page that has `depth` pages above it.
    #[inline]
    pub fn page(&self, depth: usize) -> (u32, Kind) {
        self.turns().get(depth).map_or((self.leaf, Kind::Leaf), |turn| (turn.page, Kind::Inner))
    }

    pub fn set_page(&mut self, depth: usize, page: u32) {
        match self.turns_mut().get_mut(depth) {
            Some(turn) => turn.page = page,
            None => self.leaf = page,
        }
    }

    /// The depth of the lowest page that has a child beside the path, towards `side`.
    #[inline]
    pub fn fork(&self, side: Side) -> Option<usize> {
        self.turns().iter().rposition(|turn| turn.beside(side).is_some())
    }

    /// The page and the index of the separator on one side of the leaf.
    #[inline]
    pub fn separator(&self, side: Side) -> Option<(u32, usize)> {
        let turn = self.turns().iter().rfind(|turn| turn.beside(side).is_some())?;
        Some((turn.page, usize::from(turn.index) - usize::from(side == Side::Left)))
    }

    /// The end of the whole tree at which a key lies that is `first` or `last` in the leaf.
    pub fn edge(&self, first: bool, last: bool) -> Option<Side> {
        if last && self.fork(Side::Right).is_none() {
            return Some(Side::Right);
        }
        (first && self.fork(Side::Left).is_none()).then_some(Side::Left)
    }
}

/// Where a key is, or belongs.
#[derive(Clone, Copy, Default)]
pub struct Spot {
    pub path: Path,
    pub found: bool,
    /// The key's place in the leaf, and which places are taken, in the terms of its format.
    pub index: usize,
    pub taken: u32,
}
