//! What a client needs of a network.

use std::io;
use std::time::Duration;

/// One client's connection to an agent. Every wait has a deadline, and after an error the
/// connection is over.
pub trait Fabric {
    /// Sends a frame and returns the agent's answer.
    fn call(&mut self, frame: &[u8]) -> io::Result<Vec<u8>>;

    /// Sends a frame that will get no answer, and says whether it did. If not, as by default, the client
    /// makes a [`call`](Self::call) of it. It should decline unless it heard from the agent a moment ago,
    /// since only an answer shows that the lock was held until now.
    fn post(&mut self, frame: &[u8]) -> io::Result<bool> {
        let _ = frame;
        Ok(false)
    }

    /// From now on, sends `frame` whenever the connection has been quiet for `interval`.
    fn keep_alive(&mut self, interval: Duration, frame: Vec<u8>) -> io::Result<()> {
        let _ = (interval, frame);
        Ok(())
    }

    /// Fails unless this client's lease surely still holds. It is asked before each read from the
    /// cache, so it should seldom need the network.
    fn vouch(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Takes up the agent's offer of one-sided access, and says whether [`get`](Self::get) and
    /// [`put`](Self::put) now work. By default they do not, and data travels in frames.
    fn open_window(&mut self, window: &[u8]) -> io::Result<bool> {
        let _ = window;
        Ok(false)
    }

    /// Reads the pool without the agent.
    fn get(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let _ = (offset, buffer);
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Writes to the pool without the agent, in any order. On return the bytes are visible there,
    /// and not yet durable.
    fn put(&mut self, writes: &[(u64, &[u8])]) -> io::Result<()> {
        let _ = writes;
        Err(io::ErrorKind::Unsupported.into())
    }
}
