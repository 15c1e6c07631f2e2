//! The accidents that Windows does not have.

/// Standard streams are not numbered.
pub mod descriptor {
    use std::fs::File;
    use std::io;

    pub fn duplicate(file: &File) -> io::Result<File> {
        file.try_clone()
    }

    pub fn open(open: impl FnOnce() -> io::Result<File>) -> io::Result<File> {
        open()
    }

    /// Only a forked copy asks.
    pub fn in_proc(_: &File) -> String {
        String::new()
    }
}

/// There is no way here to tell a RAM disk.
pub mod durability {
    pub fn outlives_power(_: &std::fs::File, _: bool) -> bool {
        true
    }
}

/// NTFS journals a name, and syncing the file makes that durable.
pub mod folder {
    use std::io;
    use std::path::Path;

    pub fn of(path: &Path) -> &Path {
        path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
    }

    pub fn sync(_: io::Result<std::fs::File>) -> io::Result<()> {
        Ok(())
    }
}

/// Every handle is an original.
pub mod fork {
    #[inline(always)]
    pub fn depth() -> usize {
        0
    }

    #[derive(Clone, Copy, Debug)]
    pub struct Pass(bool);

    impl Pass {
        pub const NONE: Self = Self(false);

        pub fn new() -> Self {
            Self(true)
        }
        #[inline(always)]
        pub fn is_valid(self) -> bool {
            self.0
        }
    }

    #[derive(Debug)]
    pub struct Lineage;

    impl Lineage {
        pub fn new(_: bool) -> std::io::Result<Self> {
            Ok(Self)
        }
        pub fn has_forked(&self) -> bool {
            false
        }
        pub fn is_copy(&self) -> bool {
            false
        }
        #[inline]
        pub fn is_anothers(&self) -> bool {
            false
        }
        pub fn was_superseded(&self) -> bool {
            false
        }
        pub fn is_contested(&self) -> bool {
            false
        }
        pub fn count_write_to_log(&mut self) {}
        pub fn take_over(&mut self) {}
        pub fn leave(&self, _: usize) {}
        pub fn missed_writes(&self, _: usize) -> bool {
            false
        }
        pub fn may_unlock(&self) -> bool {
            true
        }
    }
}

/// No file is copied up.
pub mod overlay {
    use std::fs::File;
    use std::io;

    #[derive(Debug)]
    pub enum Original {}

    impl Original {
        pub fn of(_: &File) -> io::Result<Option<Self>> {
            Ok(None)
        }
        pub fn check(&self, _: &File, _: Option<&crate::span::Span>) -> io::Result<()> {
            match *self {}
        }
    }
}
