//! Real memory for mtx.
//!
//! - [`open_or_create`] gives a map in a file with one call.
//! - [`FileOptions`] opens a [`MappedFile`] for one owner, or a [`SharedFile`] for many processes.
//! - [`Region`] is an address range with the platform's [`Flush`]. It needs no `std`.
#![cfg_attr(not(feature = "std"), no_std)]
#![cfg_attr(not(feature = "std"), allow(rustdoc::broken_intra_doc_links))]
#![allow(unsafe_code)]

mod cpu;
#[cfg(feature = "std")]
mod file;
mod flush;
mod region;
mod span;
#[cfg(feature = "std")]
mod streak;
#[cfg(feature = "std")]
mod wait;

pub use cpu::{CacheFlush, Method};
#[cfg(all(feature = "std", unix))]
#[doc(hidden)] // for the agent
pub use file::Shielded;
#[cfg(feature = "std")]
pub use file::{
    FileOptions, FileReader, Holder, MappedFile, SharedFile, exit_on_bus_error, holders,
    open_or_create,
};
pub use flush::{Flush, Line, Uncached};
pub use region::Region;
pub use span::AccessError;
#[cfg(feature = "std")]
#[doc(hidden)] // for the agent
pub use streak::Streak;
#[cfg(feature = "std")]
pub use wait::within;

/// Why the kernel may fail to supply a mapped page.
#[doc(hidden)] // for the agent and its clients
pub const BAD_PAGE_CAUSES: &str =
    "its file was cut short, its disk is failing, or its file system is full";
