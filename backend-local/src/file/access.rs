//! How a byte of a file is locked.

#[derive(Clone, Copy, Debug)]
pub enum Access {
    Shared,
    Exclusive,
    None,
}
