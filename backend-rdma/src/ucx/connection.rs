//! One endpoint on a worker of its own. Dropping it fences the peer: closing the endpoint stops
//! its writes, and destroying the worker keeps it from connecting to that again.

use std::collections::VecDeque;
use std::ffi::c_void;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::net::SocketAddrAny;

use super::context::Context;
use super::ffi::{self, Handle, Status};
use super::worker::{Worker, idle};
use crate::wire::MAX_FRAME;

/// A client has at most a posted frame and a request under way. One that piles up frames, or answers, is cut off.
const BACKLOG: usize = 8;

/// What the callbacks leave. They run inside `progress`.
#[derive(Default)]
struct Inbox {
    frames: VecDeque<Vec<u8>>,
    failure: Option<Status>,
}

/// An operation under way, and the buffer that it uses.
struct Posted(Handle, Vec<u8>);

pub struct Connection {
    /// First, so that it is destroyed before the buffers and the inbox that it points to.
    pub worker: Worker,
    endpoint: Handle,
    /// The pool's address at the peer, and the key to it.
    window: Option<(u64, Handle)>,
    posted: Vec<Posted>,
    /// The buffer of the last operation that completed.
    completed: Vec<u8>,
    inbox: Arc<Mutex<Inbox>>,
    /// Whether the peer ever sent a frame.
    heard: bool,
}

// SAFETY: all handles belong to the worker, which any one thread at a time may use.
unsafe impl Send for Connection {}

fn locked(inbox: &Mutex<Inbox>) -> MutexGuard<'_, Inbox> {
    inbox.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe extern "C" fn on_error(inbox: Handle, _: Handle, status: Status) {
    // SAFETY: the argument is the connection's inbox, which outlives its worker.
    locked(unsafe { &*inbox.cast() }).failure.get_or_insert(status);
}

unsafe extern "C" fn on_message(
    inbox: Handle,
    _: *const c_void,
    _: usize,
    data: *mut c_void,
    len: usize,
    info: *const ffi::MessageInfo,
) -> Status {
    // SAFETY: the argument is the connection's inbox. UCX lends `info`, and `len` bytes at `data`
    // unless this is a rendezvous, whose data is left with the sender.
    let (mut inbox, frame) = unsafe {
        let unread =
            len == 0 || len > MAX_FRAME || (*info).recv_attr & ffi::UCP_AM_RECV_ATTR_FLAG_RNDV != 0;
        // An empty frame is a malformed one.
        (
            locked(&*inbox.cast()),
            if unread { &[] } else { std::slice::from_raw_parts(data.cast::<u8>(), len) },
        )
    };
    match inbox.frames.len() < BACKLOG {
        true => inbox.frames.push_back(frame.to_vec()),
        false => inbox.failure = Some(ffi::UCS_ERR_BUSY),
    }
    ffi::UCS_OK
}

pub fn sock_addr(address: &SocketAddrAny) -> ffi::SockAddr {
    ffi::SockAddr { addr: address.as_ptr().cast(), addrlen: address.addr_len() }
}

fn with_flags(flags: u32) -> ffi::RequestParams {
    ffi::RequestParams { op_attr_mask: ffi::UCP_OP_ATTR_FIELD_FLAGS, flags, ..Default::default() }
}

impl Connection {
    /// A worker that takes frames, with no endpoint yet.
    pub fn prepare(context: &Arc<Context>) -> io::Result<Self> {
        let (worker, inbox) = (Worker::new(context)?, Arc::<Mutex<Inbox>>::default());
        let handler = ffi::MessageHandler {
            field_mask: ffi::UCP_AM_HANDLER_PARAM_FIELD_ID
                | ffi::UCP_AM_HANDLER_PARAM_FIELD_FLAGS
                | ffi::UCP_AM_HANDLER_PARAM_FIELD_CB
                | ffi::UCP_AM_HANDLER_PARAM_FIELD_ARG,
            id: 0,
            flags: ffi::UCP_AM_FLAG_WHOLE_MSG,
            cb: Some(on_message),
            arg: Arc::as_ptr(&inbox).cast_mut().cast(),
        };
        let (posted, completed) = (Vec::new(), Vec::new());
        let connection = Self {
            worker,
            endpoint: null_mut(),
            window: None,
            posted,
            completed,
            inbox,
            heard: false,
        };
        // SAFETY: the inbox outlives the worker.
        let status = unsafe {
            (context.api.ucp_worker_set_am_recv_handler)(connection.worker.handle, &handler)
        };
        context.api.check(status, "receive messages").map(|()| connection)
    }

    pub fn dial(context: &Arc<Context>, address: SocketAddr) -> io::Result<Self> {
        let address = SocketAddrAny::from(address);
        // A greeting on verbs has little room, so the usual one goes without its form.
        let named = context.narrow || !context.one_sided;
        let params = ffi::EndpointParams {
            field_mask: ffi::UCP_EP_PARAM_FIELD_SOCK_ADDR | ffi::UCP_EP_PARAM_FIELD_FLAGS,
            flags: ffi::UCP_EP_PARAMS_FLAGS_CLIENT_SERVER
                | if named { ffi::UCP_EP_PARAMS_FLAGS_SEND_CLIENT_ID } else { 0 },
            sockaddr: sock_addr(&address),
            ..Default::default()
        };
        // SAFETY: the address outlives the call.
        unsafe { Self::prepare(context)?.open(params) }
    }

    /// # Safety
    ///
    /// What `params` points to is valid.
    pub(super) unsafe fn open(mut self, mut params: ffi::EndpointParams) -> io::Result<Self> {
        // Only in this mode does closing the endpoint stop the peer's writes.
        params.field_mask |=
            ffi::UCP_EP_PARAM_FIELD_ERR_HANDLING_MODE | ffi::UCP_EP_PARAM_FIELD_ERR_HANDLER;
        params.err_mode = ffi::UCP_ERR_HANDLING_MODE_PEER;
        params.err_handler = ffi::ErrorHandler {
            cb: Some(on_error),
            arg: Arc::as_ptr(&self.inbox).cast_mut().cast(),
        };
        let mut endpoint = null_mut();
        // SAFETY: the inbox outlives the worker, and the caller vouches for the rest.
        match unsafe {
            (self.worker.context.api.ucp_ep_create)(self.worker.handle, &params, &mut endpoint)
        } {
            ffi::UCS_OK => self.endpoint = endpoint,
            status => return Err(self.error(status)),
        }
        Ok(self)
    }

    fn error(&self, status: Status) -> io::Error {
        let cause = self.worker.context.api.describe(status);
        let (kind, message) = match self.heard {
            true => (
                ErrorKind::ConnectionReset,
                format!("the agent went away, or fenced this client ({cause})"),
            ),
            false if status == ffi::UCS_ERR_REJECTED => {
                (ErrorKind::ConnectionRefused, "the agent rejected the connection: it has too many clients, or its UCX cannot talk to this one".into())
            }
            false => (
                ErrorKind::ConnectionRefused,
                format!("no agent answers there on this transport ({cause})"),
            ),
        };
        io::Error::new(kind, message)
    }

    /// Whether the peer turned the connection down, or misread the greeting and answered nonsense.
    pub fn was_rejected(&self) -> bool {
        !self.heard
            && matches!(
                locked(&self.inbox).failure,
                Some(ffi::UCS_ERR_REJECTED | ffi::UCS_ERR_INVALID_PARAM)
            )
    }

    fn failure(&self) -> io::Result<()> {
        let failure = locked(&self.inbox).failure;
        failure.map_or(Ok(()), |status| Err(self.error(status)))
    }

    /// Keeps `buffer` until the operation that returned `request` is over.
    fn post(&mut self, request: Handle, buffer: Vec<u8>) {
        match request.addr() as isize {
            0 => self.completed = buffer,
            status if (ffi::UCS_ERR_LAST.into()..0).contains(&status) => {
                locked(&self.inbox).failure.get_or_insert(status as Status);
            }
            _ => self.posted.push(Posted(request, buffer)),
        }
    }

    /// Handles what has arrived or completed, and says whether anything had.
    pub fn progress(&mut self) -> bool {
        let (api, progressed) = (self.worker.context.api, self.worker.progress());
        self.posted.retain_mut(|Posted(request, buffer)| {
            // SAFETY: the request is ours and not yet freed.
            let status = unsafe { (api.ucp_request_check_status)(*request) };
            if status != ffi::UCS_INPROGRESS {
                // SAFETY: as above. It leaves the list now.
                unsafe { (api.ucp_request_free)(*request) };
                self.completed = std::mem::take(buffer);
                if status != ffi::UCS_OK {
                    locked(&self.inbox).failure.get_or_insert(status);
                }
            }
            status == ffi::UCS_INPROGRESS
        });
        progressed
    }

    pub fn send(&mut self, frame: Vec<u8>) -> io::Result<()> {
        if self.posted.len() >= BACKLOG {
            locked(&self.inbox).failure.get_or_insert(ffi::UCS_ERR_BUSY);
        }
        self.failure()?;
        let (api, params) = (self.worker.context.api, with_flags(ffi::UCP_AM_SEND_FLAG_EAGER));
        // SAFETY: the endpoint is open, and `post` keeps the frame.
        let request = unsafe {
            (api.ucp_am_send_nbx)(
                self.endpoint,
                0,
                null(),
                0,
                frame.as_ptr().cast(),
                frame.len(),
                &params,
            )
        };
        self.post(request, frame);
        Ok(())
    }

    /// The next frame, if one has come.
    pub fn receive(&mut self) -> io::Result<Option<Vec<u8>>> {
        let frame = locked(&self.inbox).frames.pop_front();
        self.heard |= frame.is_some();
        if frame.is_some() { Ok(frame) } else { self.failure().map(|()| None) }
    }

    /// Makes progress until `ready` gives a result. Running out of time ends the connection.
    pub fn wait<T>(
        &mut self,
        timeout: Duration,
        ready: impl Fn(&mut Self) -> io::Result<Option<T>>,
    ) -> io::Result<T> {
        let start = Instant::now();
        // A process that was stopped must look once more before it gives up.
        let mut late = false;
        loop {
            let progressed = self.progress();
            if let Some(result) = ready(self)? {
                return Ok(result);
            }
            if late {
                locked(&self.inbox).failure.get_or_insert(ffi::UCS_ERR_BUSY);
                return Err(io::Error::new(
                    ErrorKind::TimedOut,
                    "the agent did not answer in time",
                ));
            }
            if !progressed {
                idle([&self.worker], None, start, start.checked_add(timeout))?;
            }
            late = start.elapsed() >= timeout;
        }
    }

    /// Waits until UCX has done with all that it was given.
    pub fn complete(&mut self, timeout: Duration) -> io::Result<()> {
        self.wait(timeout, |connection| {
            connection.failure().map(|()| connection.posted.is_empty().then_some(()))
        })
    }

    pub fn open_window(&mut self, window: &[u8]) -> io::Result<()> {
        let (address, packed) =
            window.split_first_chunk().ok_or(crate::wire::Refusal::Malformed)?;
        let (api, mut key) = (self.worker.context.api, null_mut());
        // SAFETY: the endpoint is open. UCX trusts the packed key, as a client must trust its agent.
        let status =
            unsafe { (api.ucp_ep_rkey_unpack)(self.endpoint, packed.as_ptr().cast(), &mut key) };
        api.check(status, "use the key")?;
        self.window = Some((u64::from_le_bytes(*address), key));
        Ok(())
    }

    fn place(&self, offset: u64) -> io::Result<(u64, Handle)> {
        self.failure()?;
        let (address, key) = self.window.ok_or(ErrorKind::Unsupported)?;
        Ok((address.wrapping_add(offset), key))
    }

    pub fn get(&mut self, offset: u64, buffer: &mut [u8], timeout: Duration) -> io::Result<()> {
        // Nothing else may complete after the read, or its buffer would not be the last.
        self.complete(timeout)?;
        let (api, (address, key), mut data) =
            (self.worker.context.api, self.place(offset)?, vec![0; buffer.len()]);
        // SAFETY: endpoint and key are alive. `post` keeps the buffer, even beyond a timeout.
        let request = unsafe {
            (api.ucp_get_nbx)(
                self.endpoint,
                data.as_mut_ptr().cast(),
                data.len(),
                address,
                key,
                &Default::default(),
            )
        };
        self.post(request, data);
        self.complete(timeout)?;
        buffer.copy_from_slice(&self.completed);
        Ok(())
    }

    pub fn put(&mut self, writes: &[(u64, &[u8])], timeout: Duration) -> io::Result<()> {
        let (api, params) = (self.worker.context.api, ffi::RequestParams::default());
        for &(offset, data) in writes {
            let ((address, key), data) = (self.place(offset)?, data.to_vec());
            // SAFETY: endpoint and key are alive, and `post` keeps the data.
            let request = unsafe {
                (api.ucp_put_nbx)(
                    self.endpoint,
                    data.as_ptr().cast(),
                    data.len(),
                    address,
                    key,
                    &params,
                )
            };
            self.post(request, data);
        }
        // A put completes locally. After a flush the peer's card has the bytes, and it delivers them
        // before any later message, as an agent with several cards offers no window.
        self.failure()?;
        // SAFETY: the endpoint is open.
        let request = unsafe { (api.ucp_ep_flush_nbx)(self.endpoint, &params) };
        self.post(request, Vec::new());
        self.complete(timeout)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let api = self.worker.context.api;
        // UCX wants a key gone before its endpoint, but not while an operation still uses it.
        if let Some((_, key)) = self.window.take_if(|_| self.posted.is_empty()) {
            // SAFETY: the key is ours, and is not used again.
            unsafe { (api.ucp_rkey_destroy)(key) };
        }
        if !self.endpoint.is_null() {
            // SAFETY: the endpoint is open, and is not used again.
            let request = unsafe {
                (api.ucp_ep_close_nbx)(self.endpoint, &with_flags(ffi::UCP_EP_CLOSE_FLAG_FORCE))
            };
            self.post(request, Vec::new());
            // A forced close needs nothing of the peer, and cancels what was under way.
            let _ = self.wait(Duration::from_secs(1), |connection| {
                Ok(connection.posted.is_empty().then_some(()))
            });
        }
        // SAFETY: the requests and the key are ours, and are released once, before their worker.
        unsafe {
            self.posted.iter().for_each(|posted| (api.ucp_request_free)(posted.0));
            self.window.iter().for_each(|window| (api.ucp_rkey_destroy)(window.1));
        }
    }
}
