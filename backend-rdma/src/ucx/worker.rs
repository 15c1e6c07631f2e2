//! A UCX worker: the unit that makes progress, sleeps, and can be destroyed.

use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::ptr::null_mut;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::context::Context;
use super::ffi::{self, Handle};

/// How long a waiter spins before it sleeps. Two spinners on one core would starve each other, so
/// it also yields.
const SPIN: Duration = Duration::from_micros(100);

pub struct Worker {
    pub context: Arc<Context>,
    pub handle: Handle,
    events: RawFd,
}

// SAFETY: it is created in serialized mode, which allows any one thread at a time.
unsafe impl Send for Worker {}

impl Worker {
    pub fn new(context: &Arc<Context>) -> io::Result<Self> {
        let (api, mut handle) = (context.api, null_mut());
        let params = ffi::WorkerParams {
            field_mask: ffi::UCP_WORKER_PARAM_FIELD_THREAD_MODE
                | ffi::UCP_WORKER_PARAM_FIELD_CLIENT_ID,
            client_id: context.form(),
            thread_mode: ffi::UCS_THREAD_MODE_SERIALIZED,
            ..Default::default()
        };
        // SAFETY: the context is alive, and the pointers outlive the calls.
        unsafe {
            api.check(
                (api.ucp_worker_create)(context.handle, &params, &mut handle),
                "create a worker",
            )?;
            let mut worker = Self { context: context.clone(), handle, events: -1 };
            api.check(
                (api.ucp_worker_get_efd)(handle, &mut worker.events),
                "get an event descriptor",
            )?;
            Ok(worker)
        }
    }

    /// Handles what has arrived, and says whether anything had. A flood cannot keep it for long.
    pub fn progress(&self) -> bool {
        // SAFETY: the worker is alive, and its owner keeps what its callbacks point to.
        (0..64)
            .take_while(|_| unsafe { (self.context.api.ucp_worker_progress)(self.handle) } != 0)
            .count()
            > 0
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // SAFETY: it is destroyed once, after its owner has closed what it made with it.
        unsafe { (self.context.api.ucp_worker_destroy)(self.handle) };
    }
}

/// Waits for one of `workers`, or for `also`, to have something to do, or until `deadline`. For a
/// moment after `active` it only yields. It may return early.
pub fn idle<'a>(
    workers: impl IntoIterator<Item = &'a Worker>,
    also: Option<BorrowedFd<'a>>,
    active: Instant,
    deadline: Option<Instant>,
) -> io::Result<()> {
    if active.elapsed() < SPIN {
        std::thread::yield_now();
        return Ok(());
    }
    let mut descriptors: Vec<_> = also.into_iter().collect();
    for worker in workers {
        // SAFETY: the worker is alive, and keeps its descriptor open for as long as it is borrowed.
        let (status, events) = unsafe {
            (
                (worker.context.api.ucp_worker_arm)(worker.handle),
                BorrowedFd::borrow_raw(worker.events),
            )
        };
        // On Soft-RoCE, what arrived between the last progress and the arming raises no event.
        if status == ffi::UCS_ERR_BUSY || worker.progress() {
            std::thread::yield_now();
            return Ok(());
        }
        worker.context.api.check(status, "wait for events")?;
        descriptors.push(events);
    }
    let mut polled: Vec<_> = descriptors.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
    let left = deadline.and_then(|deadline| {
        Timespec::try_from(deadline.saturating_duration_since(Instant::now())).ok()
    });
    match poll(&mut polled, left.as_ref()) {
        Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
