//! Verifies a whole tree and its free space, in constant memory.

use super::descent::Walk;
use super::format::Audit;
use super::page::Kind;
use super::record::Root;
use super::space::Space;
use super::tree::Tree;
use crate::census::Census;
use crate::format::DATA;
use crate::index::LEAK;
use crate::medium::{Done, Outcome, Source, load};

impl Tree {
    /// Checks every page of the tree, none of which is born at or after `unborn`, and counts them.
    fn check_pages(
        &self,
        format: &dyn Audit,
        source: &dyn Source,
        unborn: u64,
        progress: &mut dyn FnMut(u64),
    ) -> Outcome<Census> {
        let pages = self.pages(source);
        let mut met = Census::default();
        let mut entries = 0;
        let mut walk = Walk::default();
        while walk.advance(format, pages, self.top)? {
            for depth in walk.shared..=walk.path.turns().len() {
                let (page, kind) = walk.path.page(depth);
                met.add(page);
                if kind == Kind::Inner {
                    format.check_inner(pages, page)?;
                } else {
                    entries += format.entries(pages, page)?;
                    format.check_leaf(pages, &walk.path, &mut met)?;
                    progress(entries);
                }
                if pages.birth(page, kind)? >= unborn {
                    return Err(pages.damaged("a page is younger than the tree", page));
                }
            }
        }
        if entries != self.len {
            return Err(source.damaged("the tree does not hold as many entries as it says", DATA));
        }
        Ok(met)
    }

    /// Checks the root and the queues of free pages, and adds those to `met`.
    pub fn check_space(&self, source: &dyn Source, met: &mut Census) -> Done {
        let space = self.allocator(source)?.space;
        if self.deferred.is_none()
            && (load::<Root>(source, DATA)? != self.root()
                || Space::load(source, &self.shape, self.seal)? != space)
        {
            return Err(source.damaged("the root has changed under its owner", DATA));
        }
        space.each_page(self.pages(source), &mut |page| met.add(page))
    }

    pub fn check(
        &self,
        format: &dyn Audit,
        source: &dyn Source,
        progress: &mut dyn FnMut(u64),
    ) -> Done {
        if let Some(unborn) = self.shown {
            return self.check_pages(format, source, unborn, progress).map(drop);
        }
        let space = self.allocator(source)?.space;
        let in_transaction = self.deferred.is_some();
        let mut met =
            self.check_pages(format, source, space.birth + u64::from(in_transaction), progress)?;
        self.check_space(source, &mut met)?;
        let mut all = Census::default();
        (self.shape.first..space.high).for_each(|page| all.add(page));
        // A transaction has pages in hand until its commit.
        if met == all || in_transaction {
            return Ok(());
        }
        let what = if met.count < all.count {
            LEAK
        } else {
            "space has leaked, or a page is in two places"
        };
        Err(source.damaged(what, self.shape.start))
    }
}
