//! Pools on another machine. The client runs the same state machines as on local memory; the
//! server's agent only reads, writes, persists, keeps the lock, and fences.
//!
//! - [`RemoteOptions::connect`] gives a [`Remote`], for a [`SharedPool`](mtx_core::SharedPool).
//! - [`Reconnecting`] repeats exactly-once operations across restarts of the server.
//! - [`Server`] runs an [`Agent`] over UCX, and [`InProcess`] runs one with no network.
//!
//! UCX is loaded when it is first needed. Just before that, the `UCX_*` variables that keep it from
//! taking over signals and `munmap` are set, so connect or bind before other threads call C code
//! that reads the environment.

mod agent;
mod client;
mod fabric;
mod in_process;
mod reconnect;
#[cfg(unix)]
mod server;
mod transport;
#[allow(unsafe_code)]
#[cfg_attr(not(unix), path = "no_ucx.rs")]
mod ucx;
#[doc(hidden)] // for the fuzz target and the tests; its stable form is the bytes in docs/remote.md
pub mod wire;

pub use agent::{Agent, Policy};
pub use client::{Remote, RemoteOptions, RemoteReader, Traffic};
pub use fabric::Fabric;
pub use in_process::InProcess;
pub use reconnect::Reconnecting;
#[cfg(unix)]
pub use server::{Server, Stopper};
pub use transport::Transport;
pub use ucx::Ucx;
