//! The kinds of network.

/// What carries the traffic. Client and agent must agree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// Verbs if the address is not loopback and this machine has an RDMA device, and otherwise TCP.
    #[default]
    Auto,
    /// Checked messages over TCP.
    Tcp,
    /// Checked messages over shared memory, on a connection set up over TCP.
    SharedMemory,
    /// InfiniBand or RoCE, with one-sided reads and writes.
    Verbs,
}
