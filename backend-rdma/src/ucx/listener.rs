//! Accepts clients, each onto a worker of its own.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::ptr::null_mut;
use std::sync::{Arc, Mutex, PoisonError};

use rustix::net::SocketAddrAny;

use super::connection::{Connection, sock_addr};
use super::context::{Context, NARROW};
use super::ffi::{self, Handle};
use super::worker::Worker;

/// A client that waits to be accepted or rejected.
struct Knock(Handle);

// SAFETY: it is only a token, which the listener's owner hands back to UCX.
unsafe impl Send for Knock {}

pub struct Listener {
    pub worker: Worker,
    handle: Handle,
    knocks: Arc<Mutex<Vec<Knock>>>,
    /// For the clients that ask for it, once one has.
    narrow: Option<Arc<Context>>,
}

// SAFETY: the handle belongs to the worker, which any one thread at a time may use.
unsafe impl Send for Listener {}

unsafe extern "C" fn on_connection(request: Handle, knocks: Handle) {
    // SAFETY: the argument is the listener's list, which outlives its worker.
    let knocks: &Mutex<Vec<Knock>> = unsafe { &*knocks.cast() };
    knocks.lock().unwrap_or_else(PoisonError::into_inner).push(Knock(request));
}

impl Listener {
    pub fn bind(context: &Arc<Context>, address: SocketAddr) -> io::Result<Self> {
        let (worker, knocks, mut handle) =
            (Worker::new(context)?, Arc::<Mutex<Vec<Knock>>>::default(), null_mut());
        let any = SocketAddrAny::from(address);
        let params = ffi::ListenerParams {
            field_mask: ffi::UCP_LISTENER_PARAM_FIELD_SOCK_ADDR
                | ffi::UCP_LISTENER_PARAM_FIELD_CONN_HANDLER,
            sockaddr: sock_addr(&any),
            conn_handler: ffi::ConnectionHandler {
                cb: Some(on_connection),
                arg: Arc::as_ptr(&knocks).cast_mut().cast(),
            },
            ..Default::default()
        };
        // SAFETY: the address outlives the call, and the list outlives the worker.
        match unsafe { (context.api.ucp_listener_create)(worker.handle, &params, &mut handle) } {
            ffi::UCS_ERR_BUSY => {
                Err(io::Error::new(ErrorKind::AddrInUse, format!("{address} is in use")))
            }
            status => context.api.check(status, &format!("listen on {address}")).map(|()| Self {
                worker,
                handle,
                knocks,
                narrow: None,
            }),
        }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        let api = self.worker.context.api;
        let mut attr = ffi::ListenerAttr {
            field_mask: ffi::UCP_LISTENER_ATTR_FIELD_SOCKADDR,
            ..Default::default()
        };
        // SAFETY: the listener is alive, and UCX fills the storage with an address.
        let address = unsafe {
            api.check((api.ucp_listener_query)(self.handle, &mut attr), "tell its address")?;
            SocketAddrAny::read((&raw const attr.sockaddr).cast(), size_of_val(&attr.sockaddr) as _)
        };
        Ok(address.try_into()?)
    }

    /// Offers each waiting client to `admit`, and returns those that it gave an id, with their
    /// connection if one could be made.
    pub fn accept(
        &mut self,
        mut admit: impl FnMut() -> Option<u64>,
    ) -> Vec<(u64, Option<Connection>)> {
        let knocks =
            std::mem::take(&mut *self.knocks.lock().unwrap_or_else(PoisonError::into_inner));
        let context = &self.worker.context;
        let answer = |Knock(conn_request)| {
            let mut attr = ffi::KnockAttr {
                field_mask: ffi::UCP_CONN_REQUEST_ATTR_FIELD_CLIENT_ID,
                ..Default::default()
            };
            // SAFETY: the request is not answered yet.
            let status = unsafe { (context.api.ucp_conn_request_query)(conn_request, &mut attr) };
            let form = Some(attr.client_id).filter(|&form| status == ffi::UCS_OK && form != 0);
            let id = admit();
            if form == Some(NARROW) && id.is_some() && self.narrow.is_none() {
                self.narrow = context.narrowed().ok();
            }
            // UCX would read a greeting of another form beyond its end.
            let mut contexts = [context].into_iter().chain(&self.narrow);
            let chosen =
                id.and(contexts.find(|context| form.is_none_or(|form| form == context.form())));
            let Some(prepared) = chosen.and_then(|chosen| Connection::prepare(chosen).ok()) else {
                // SAFETY: the request came from this listener, and is answered once.
                unsafe { (context.api.ucp_listener_reject)(self.handle, conn_request) };
                return Some((id?, None));
            };
            let params = ffi::EndpointParams {
                field_mask: ffi::UCP_EP_PARAM_FIELD_CONN_REQUEST,
                conn_request,
                ..Default::default()
            };
            // SAFETY: as above. UCX disposes of the request even if this fails.
            Some((id?, unsafe { prepared.open(params) }.ok()))
        };
        knocks.into_iter().filter_map(answer).collect()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.accept(|| None);
        // SAFETY: it is destroyed once, before its worker.
        unsafe { (self.worker.context.api.ucp_listener_destroy)(self.handle) };
    }
}
