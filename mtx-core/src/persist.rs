//! What the core asks of a medium.

use crate::Tree;

bitflags::bitflags! {
    /// What a backend promises.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Guarantees: u32 {
        /// Persisted bytes outlive the process.
        const SURVIVES_KILL = 1;
        /// Persisted bytes outlive a power cut.
        const SURVIVES_POWER_LOSS = 1 << 1;
        /// A crash never tears an aligned 8-byte store. The engine does not rely on this.
        const ATOMIC_WORDS = 1 << 2;
        /// Every write is refused.
        const READ_ONLY = 1 << 3;
    }
}

/// Byte-addressable persistent memory.
///
/// A read sees every earlier write. Until the next [`persist`](Self::persist) returns, any part of
/// those writes may or may not have reached the medium, in any order. An access that ends beyond
/// [`size`](Self::size) is an error and changes nothing.
pub trait Persist {
    /// Why an access failed.
    type Error;

    /// The number of bytes.
    fn size(&self) -> u64;

    /// What this medium promises.
    fn guarantees(&self) -> Guarantees;

    /// Fills `buffer` from `offset`.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Self::Error>;

    /// Stores `data` at `offset`.
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Self::Error>;

    /// Stores `new` in the little-endian word at `offset`, a multiple of 8, if it holds
    /// `expected`. Returns what it held. By default it is a read and a write.
    fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, Self::Error> {
        let mut word = [0; 8];
        self.read(offset, &mut word)?;
        if word == expected.to_le_bytes() {
            self.write(offset, &new.to_le_bytes())?;
        }
        Ok(u64::from_le_bytes(word))
    }

    /// Ends an epoch: all that this handle wrote since the last call is durable on return.
    fn persist(&mut self) -> Result<(), Self::Error>;

    /// Ends an epoch as [`persist`](Self::persist) does, but need not wait: it promises only that the
    /// epoch is durable before any later write lands. A backend across a network saves a round trip.
    #[inline(always)]
    #[track_caller] // a backend that traces its fences sees the engine's line
    fn barrier(&mut self) -> Result<(), Self::Error> {
        self.persist()
    }

    /// Hints that `offset`, which may be out of range, will be read soon.
    #[inline(always)]
    fn prefetch(&self, offset: u64) {
        let _ = offset;
    }

    /// How many leaves a scan should [`prefetch`](Self::prefetch), if more than suit a CPU's cache.
    #[inline(always)]
    fn read_ahead(&self) -> usize {
        0
    }

    /// The `len` bytes at `offset`, as [`read`](Self::read) would give them, if the backend can show
    /// them in place. On `None`, which is always allowed, the caller reads them.
    #[inline(always)]
    fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
        let _ = (offset, len);
        None
    }

    /// Called when a pool is full. A backend that was told to grow by itself does so, as
    /// [`Grow::grow`] would, and says whether it did. The pool then takes up its whole size.
    #[inline(always)]
    fn enlarge(&mut self) -> Result<bool, Self::Error> {
        Ok(false)
    }

    /// Called in place of [`enlarge`](Self::enlarge) when a full pool is smaller than its medium, as a
    /// crash during growth leaves it. A backend that was told to grow by itself makes its present size
    /// durable, and says so. The pool then takes it up.
    fn keep_growth(&mut self) -> Result<bool, Self::Error> {
        Ok(false)
    }

    /// Frees the rows of the [pin table](crate::lock::pins) at `table` whose holders are dead, and says
    /// whether there were any. A writer calls it when it opens the pool, and when it wants space.
    fn release_dead_pins(&mut self, table: u64) -> Result<bool, Self::Error> {
        let _ = table;
        Ok(false)
    }

    /// Makes the [log](crate::format::LOG) and the header durable as they read now, whoever wrote them,
    /// and says whether it could. It needs no write access. A reader asks before it shows what a dead
    /// writer left.
    fn secure_log(&self) -> Result<bool, Self::Error> {
        Ok(false)
    }

    /// Fails if the next program to open the medium would not find this one, as when a file was
    /// deleted or replaced. Closing a pool asks.
    fn check_reachable(&self) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Whether this handle is a copy that `fork` made, and has not been written through since. The
    /// pool is then still the parent's, and dropping or closing the copy leaves it alone.
    fn is_inherited(&self) -> bool {
        false
    }

    /// The words of a transaction's [`memo`](crate::Pool::memo).
    #[doc(hidden)]
    #[inline(always)]
    fn transaction_memo(&self) -> &[u64] {
        &[]
    }

    #[doc(hidden)]
    #[inline(always)]
    fn transaction_memo_mut(&mut self) -> &mut [u64] {
        &mut []
    }

    /// If this is a transaction's backend, readies its pool for writes: only that knows the log.
    #[doc(hidden)]
    #[inline(always)]
    fn ready_transactions_pool(&mut self) -> Option<crate::Result<(), Self::Error>> {
        None
    }

    /// The one tree that a map on this backend can have: see [`only`](crate::only).
    #[doc(hidden)]
    #[inline(always)]
    fn only_tree() -> Option<Tree>
    where
        Self: Sized,
    {
        None
    }
}

/// A medium that can be enlarged.
pub trait Grow: Persist {
    /// Durably makes the medium at least `size` bytes long, keeping its contents.
    fn grow(&mut self, size: u64) -> Result<(), Self::Error>;
}

/// A medium on which a pool can have [snapshots](crate::Pool::snapshot).
pub trait Snapshots: Persist {
    /// A read-only handle of its own on the same bytes, which works beside a writer and takes no lock.
    /// Dropping it frees its pin. If its pin is taken away, its reads fail from then on.
    type Reader: Persist<Error = Self::Error>;

    /// Claims a row of the [pin table](crate::lock::pins) at `table` for `birth`, or returns `None` if
    /// the living hold all rows. No one writes to the pool meanwhile. Nothing durable is written.
    fn pin(&self, table: u64, birth: u64) -> Result<Option<Self::Reader>, Self::Error>;
}

/// The items of [`Persist`] for a type that hands everything to the backend `P` that it dereferences to.
macro_rules! forward_persist {
    () => {
        type Error = P::Error;

        #[inline(always)]
        fn size(&self) -> u64 {
            (**self).size()
        }
        #[inline(always)]
        fn guarantees(&self) -> Guarantees {
            (**self).guarantees()
        }
        #[inline(always)]
        fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Self::Error> {
            (**self).read(offset, buffer)
        }
        #[inline(always)]
        #[track_caller] // the simulator's reports name the caller's line, and not this one
        fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Self::Error> {
            (**self).write(offset, data)
        }
        #[inline(always)]
        #[track_caller]
        fn cas(&mut self, offset: u64, expected: u64, new: u64) -> Result<u64, Self::Error> {
            (**self).cas(offset, expected, new)
        }
        #[inline(always)]
        #[track_caller]
        fn persist(&mut self) -> Result<(), Self::Error> {
            (**self).persist()
        }
        #[inline(always)]
        fn barrier(&mut self) -> Result<(), Self::Error> {
            (**self).barrier()
        }
        #[inline(always)]
        fn prefetch(&self, offset: u64) {
            (**self).prefetch(offset);
        }
        #[inline(always)]
        fn read_ahead(&self) -> usize {
            (**self).read_ahead()
        }
        #[inline(always)]
        fn lend(&self, offset: u64, len: usize) -> Option<&[u8]> {
            (**self).lend(offset, len)
        }
        fn enlarge(&mut self) -> Result<bool, Self::Error> {
            (**self).enlarge()
        }
        fn keep_growth(&mut self) -> Result<bool, Self::Error> {
            (**self).keep_growth()
        }
        fn release_dead_pins(&mut self, table: u64) -> Result<bool, Self::Error> {
            (**self).release_dead_pins(table)
        }
        fn secure_log(&self) -> Result<bool, Self::Error> {
            (**self).secure_log()
        }
        fn check_reachable(&self) -> Result<(), Self::Error> {
            (**self).check_reachable()
        }
        fn is_inherited(&self) -> bool {
            (**self).is_inherited()
        }
    };
}

pub(crate) use forward_persist;

impl<P: Persist + ?Sized> Persist for &mut P {
    forward_persist!();
}

impl<P: Grow + ?Sized> Grow for &mut P {
    fn grow(&mut self, size: u64) -> Result<(), Self::Error> {
        (**self).grow(size)
    }
}

impl<P: Snapshots + ?Sized> Snapshots for &mut P {
    type Reader = P::Reader;

    fn pin(&self, table: u64, birth: u64) -> Result<Option<P::Reader>, P::Error> {
        (**self).pin(table, birth)
    }
}
