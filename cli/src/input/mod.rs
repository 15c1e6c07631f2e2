//! Files as people save them. Whatever could be read in two ways is refused, with its line.

pub mod csv;
pub mod script;
pub mod table;
pub mod text;

use crate::failure::Failure;

pub fn refuse(line: u64, cause: impl std::fmt::Display) -> Failure {
    Failure::Usage(format!("line {line}: {cause}"))
}
