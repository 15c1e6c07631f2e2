//! Updates that are right only together, with a user's code between them.

use crate::error::Result;
use crate::keys::Id;
use crate::source::Sink;

/// If it is dropped after its first update, by an error or a panic, the transaction cannot be
/// committed.
pub struct Series<'a, S: Sink> {
    pub sink: &'a mut S,
    begun: bool,
}

impl<'a, S: Sink> Series<'a, S> {
    /// Fails if the transaction cannot be written to.
    pub fn new(sink: &'a mut S) -> Result<Self, S::Fault> {
        sink.write(|_| Ok(()))?;
        Ok(Self { sink, begun: false })
    }

    /// Puts a value, or removes the key, and says whether it was there.
    pub fn set(&mut self, id: Id, key: &[u8], value: Option<&[u8]>) -> Result<bool, S::Fault> {
        let found = self.sink.write(|session| match value {
            Some(value) => session.put(id, key, value),
            None => session.discard(id, key),
        })?;
        self.begin()?;
        Ok(found)
    }

    /// Notes that an update was made.
    pub fn begin(&mut self) -> Result<(), S::Fault> {
        if !self.begun {
            self.sink.write(|session| {
                session.state.unfinished += 1;
                Ok(())
            })?;
            self.begun = true;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), S::Fault> {
        let begun = core::mem::take(&mut self.begun);
        self.sink.write(|session| {
            session.state.unfinished -= u32::from(begun);
            Ok(())
        })
    }
}

impl<S: Sink> Drop for Series<'_, S> {
    fn drop(&mut self) {
        if self.begun {
            // This fails only if the transaction is past committing already.
            let _ = self.sink.write(|session| {
                session.state.torn = true;
                Ok(())
            });
        }
    }
}
