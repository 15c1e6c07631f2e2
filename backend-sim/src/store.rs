//! Sparse bytes that are cheap to copy: a trie of shared pages, copied on write.

use std::sync::Arc;

const PAGE: usize = 4096;
const FAN: usize = 32;

#[derive(Clone, Default)]
enum Node {
    #[default]
    Zeros,
    Page(Arc<[u8; PAGE]>),
    Branch(Arc<[Node; FAN]>),
}

#[derive(Clone, Default)]
pub struct Store {
    top: Node,
    levels: u32,
}

fn branch_of(offset: u64, level: u32) -> usize {
    (offset >> (PAGE.ilog2() + level * FAN.ilog2())) as usize % FAN
}

impl Store {
    pub fn extend(&mut self, size: u64) {
        while u128::from(size) > (PAGE as u128) << (self.levels * FAN.ilog2()) {
            let mut children: [Node; FAN] = Default::default();
            children[0] = std::mem::take(&mut self.top);
            (self.top, self.levels) = (Node::Branch(Arc::new(children)), self.levels + 1);
        }
    }

    #[inline]
    fn page(&self, offset: u64) -> &[u8; PAGE] {
        let (mut node, mut level) = (&self.top, self.levels);
        loop {
            match node {
                Node::Zeros => return &[0; PAGE],
                Node::Page(page) => return page,
                Node::Branch(children) => {
                    level -= 1;
                    node = &children[branch_of(offset, level)];
                }
            }
        }
    }

    /// The bytes from `offset` to the end of their page, which is a whole number of lines.
    pub fn rest_of_page(&mut self, offset: u64) -> &mut [u8] {
        let (mut node, mut level) = (&mut self.top, self.levels);
        loop {
            match node {
                Node::Zeros if level == 0 => *node = Node::Page(Arc::new([0; PAGE])),
                Node::Zeros => *node = Node::Branch(Arc::default()),
                Node::Page(page) => return &mut Arc::make_mut(page)[offset as usize % PAGE..],
                Node::Branch(children) => {
                    level -= 1;
                    node = &mut Arc::make_mut(children)[branch_of(offset, level)];
                }
            }
        }
    }

    /// The bytes, if they lie in one page.
    #[inline]
    pub fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        self.page(offset)[offset as usize % PAGE..].get(..len)
    }

    #[inline]
    pub fn read(&self, offset: u64, buffer: &mut [u8]) {
        match self.lend(offset, buffer.len()) {
            Some(bytes) => buffer.copy_from_slice(bytes),
            None => self.read_pages(offset, buffer),
        }
    }

    fn read_pages(&self, mut offset: u64, mut buffer: &mut [u8]) {
        while !buffer.is_empty() {
            let bytes = &self.page(offset)[offset as usize % PAGE..];
            let (now, later) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            now.copy_from_slice(&bytes[..now.len()]);
            (offset, buffer) = (offset + now.len() as u64, later);
        }
    }
}
