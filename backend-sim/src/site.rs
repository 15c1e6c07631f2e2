//! Lines of source code.

use std::borrow::Cow;
use std::fmt;

/// A line of source code. It prints as `src/queue.rs:41`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site {
    file: Cow<'static, str>,
    line: u32,
}

impl Site {
    /// Line `line` of `file`, counting from 1.
    pub fn new(file: impl Into<Cow<'static, str>>, line: u32) -> Self {
        Self { file: file.into(), line }
    }

    /// The path of the file, as the compiler knew it.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The number of the line.
    pub fn line(&self) -> u32 {
        self.line
    }
}

impl fmt::Display for Site {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file, self.line)
    }
}
