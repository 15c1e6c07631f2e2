//! The few declarations of `libucp` that are used. A test compares them with UCX's headers.
//!
//! UCX reads only the fields that a structure's mask names, so later releases accept these too.

use std::ffi::{c_char, c_int, c_uint, c_void};
use std::io;
use std::sync::OnceLock;

use libloading::Library;

/// Any of UCX's opaque pointers.
pub type Handle = *mut c_void;
pub type Status = i8;

/// Declares constants and structures, and for the test a C program that asserts the same of the
/// headers.
macro_rules! declare {
    (
        $(const $constant:ident: $constant_type:ty = $value:expr;)*
        $(struct $name:ident as $c_name:literal { $($field:ident: $type:ty,)* })*
    ) => {
        $(pub const $constant: $constant_type = $value;)*
        $(
            #[repr(C)]
            pub struct $name { $(pub $field: $type,)* }

            impl Default for $name {
                fn default() -> Self {
                    // SAFETY: every field is an integer, a raw pointer or an optional function.
                    unsafe { std::mem::zeroed() }
                }
            }
        )*

        #[cfg(test)]
        fn assertions() -> Vec<String> {
            let mut all = vec![$(format!("{} == {}", stringify!($constant), $constant)),*];
            $($(
                let (field, offset) = (stringify!($field), std::mem::offset_of!($name, $field));
                all.push(format!("offsetof({}, {field}) == {offset}", $c_name));
                all.push(format!("sizeof((({} *)0)->{field}) == {}", $c_name, size_of::<$type>()));
            )*)*
            all
        }
    };
}

pub type OnError = unsafe extern "C" fn(Handle, Handle, Status);
pub type OnConnection = unsafe extern "C" fn(Handle, Handle);
pub type OnMessage = unsafe extern "C" fn(
    Handle,
    *const c_void,
    usize,
    *mut c_void,
    usize,
    *const MessageInfo,
) -> Status;

declare! {
    const UCS_OK: Status = 0;
    const UCS_INPROGRESS: Status = 1;
    const UCS_ERR_INVALID_PARAM: Status = -5;
    const UCS_ERR_BUSY: Status = -15;
    const UCS_ERR_REJECTED: Status = -23;
    const UCS_ERR_LAST: Status = -100;
    const UCS_THREAD_MODE_SERIALIZED: c_int = 1;
    const UCP_PARAM_FIELD_FEATURES: u64 = 1;
    const UCP_FEATURE_RMA: u64 = 1 << 1;
    const UCP_FEATURE_WAKEUP: u64 = 1 << 4;
    const UCP_FEATURE_AM: u64 = 1 << 6;
    const UCP_WORKER_PARAM_FIELD_THREAD_MODE: u64 = 1;
    const UCP_WORKER_PARAM_FIELD_CLIENT_ID: u64 = 1 << 8;
    const UCP_CONN_REQUEST_ATTR_FIELD_CLIENT_ID: u64 = 1 << 1;
    const UCP_LISTENER_PARAM_FIELD_SOCK_ADDR: u64 = 1;
    const UCP_LISTENER_PARAM_FIELD_CONN_HANDLER: u64 = 1 << 2;
    const UCP_LISTENER_ATTR_FIELD_SOCKADDR: u64 = 1;
    const UCP_EP_PARAM_FIELD_ERR_HANDLING_MODE: u64 = 1 << 1;
    const UCP_EP_PARAM_FIELD_ERR_HANDLER: u64 = 1 << 2;
    const UCP_EP_PARAM_FIELD_SOCK_ADDR: u64 = 1 << 4;
    const UCP_EP_PARAM_FIELD_FLAGS: u64 = 1 << 5;
    const UCP_EP_PARAM_FIELD_CONN_REQUEST: u64 = 1 << 6;
    const UCP_EP_PARAMS_FLAGS_CLIENT_SERVER: c_uint = 1;
    const UCP_EP_PARAMS_FLAGS_SEND_CLIENT_ID: c_uint = 1 << 2;
    const UCP_ERR_HANDLING_MODE_PEER: c_int = 1;
    const UCP_EP_CLOSE_FLAG_FORCE: u32 = 1;
    const UCP_AM_HANDLER_PARAM_FIELD_ID: u64 = 1;
    const UCP_AM_HANDLER_PARAM_FIELD_FLAGS: u64 = 1 << 1;
    const UCP_AM_HANDLER_PARAM_FIELD_CB: u64 = 1 << 2;
    const UCP_AM_HANDLER_PARAM_FIELD_ARG: u64 = 1 << 3;
    const UCP_AM_FLAG_WHOLE_MSG: u32 = 1;
    const UCP_AM_SEND_FLAG_EAGER: u32 = 1 << 1;
    const UCP_AM_RECV_ATTR_FLAG_RNDV: u64 = 1 << 17;
    const UCP_OP_ATTR_FIELD_FLAGS: u32 = 1 << 4;
    const UCP_MEM_MAP_PARAM_FIELD_ADDRESS: u64 = 1;
    const UCP_MEM_MAP_PARAM_FIELD_LENGTH: u64 = 1 << 1;

    struct Params as "ucp_params_t" {
        field_mask: u64,
        features: u64,
        request_size: usize,
        request_init: Handle,
        request_cleanup: Handle,
        tag_sender_mask: u64,
        mt_workers_shared: c_int,
        estimated_num_eps: usize,
        estimated_num_ppn: usize,
        name: Handle,
    }
    struct WorkerParams as "ucp_worker_params_t" {
        field_mask: u64,
        thread_mode: c_int,
        cpu_mask: [u64; 16],
        events: c_uint,
        user_data: Handle,
        event_fd: c_int,
        flags: u64,
        name: Handle,
        am_alignment: usize,
        client_id: u64,
    }
    struct SockAddr as "ucs_sock_addr_t" {
        addr: *const c_void,
        addrlen: u32,
    }
    struct ConnectionHandler as "ucp_listener_conn_handler_t" {
        cb: Option<OnConnection>,
        arg: Handle,
    }
    struct ListenerParams as "ucp_listener_params_t" {
        field_mask: u64,
        sockaddr: SockAddr,
        accept_handler: [Handle; 2],
        conn_handler: ConnectionHandler,
    }
    struct ListenerAttr as "ucp_listener_attr_t" {
        field_mask: u64,
        sockaddr: libc::sockaddr_storage,
    }
    struct KnockAttr as "ucp_conn_request_attr_t" {
        field_mask: u64,
        client_address: libc::sockaddr_storage,
        client_id: u64,
    }
    struct ErrorHandler as "ucp_err_handler_t" {
        cb: Option<OnError>,
        arg: Handle,
    }
    struct EndpointParams as "ucp_ep_params_t" {
        field_mask: u64,
        address: Handle,
        err_mode: c_int,
        err_handler: ErrorHandler,
        user_data: Handle,
        flags: c_uint,
        sockaddr: SockAddr,
        conn_request: Handle,
        name: Handle,
        local_sockaddr: SockAddr,
    }
    struct MessageHandler as "ucp_am_handler_param_t" {
        field_mask: u64,
        id: c_uint,
        flags: u32,
        cb: Option<OnMessage>,
        arg: Handle,
    }
    struct MessageInfo as "ucp_am_recv_param_t" {
        recv_attr: u64,
    }
    struct MapParams as "ucp_mem_map_params_t" {
        field_mask: u64,
        address: Handle,
        length: usize,
        flags: c_uint,
        prot: c_uint,
        memory_type: c_int,
    }
    struct RequestParams as "ucp_request_param_t" {
        op_attr_mask: u32,
        flags: u32,
        request: Handle,
        cb: Handle,
        datatype: u64,
        user_data: Handle,
        reply_buffer: Handle,
        memory_type: c_int,
        recv_info: Handle,
        memh: Handle,
    }
}

macro_rules! functions {
    ($(fn $name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub struct Api {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: Library,
        }

        /// # Safety
        ///
        /// `library` is `libucp`.
        unsafe fn resolve(library: Library) -> Result<Api, libloading::Error> {
            // SAFETY: the types are those of the headers, and `Api` keeps the library loaded.
            unsafe { Ok(Api { $($name: *library.get(stringify!($name))?,)* _library: library }) }
        }
    };
}

functions! {
    fn ucs_status_string(Status) -> *const c_char;
    fn ucp_get_version(*mut c_uint, *mut c_uint, *mut c_uint);
    fn ucp_config_read(*const c_char, *const c_char, *mut Handle) -> Status;
    fn ucp_config_modify(Handle, *const c_char, *const c_char) -> Status;
    fn ucp_config_release(Handle);
    fn ucp_init_version(c_uint, c_uint, *const Params, Handle, *mut Handle) -> Status;
    fn ucp_cleanup(Handle);
    fn ucp_mem_map(Handle, *const MapParams, *mut Handle) -> Status;
    fn ucp_mem_unmap(Handle, Handle) -> Status;
    fn ucp_rkey_pack(Handle, Handle, *mut Handle, *mut usize) -> Status;
    fn ucp_rkey_buffer_release(Handle);
    fn ucp_ep_rkey_unpack(Handle, *const c_void, *mut Handle) -> Status;
    fn ucp_rkey_destroy(Handle);
    fn ucp_worker_create(Handle, *const WorkerParams, *mut Handle) -> Status;
    fn ucp_worker_destroy(Handle);
    fn ucp_worker_progress(Handle) -> c_uint;
    fn ucp_worker_get_efd(Handle, *mut c_int) -> Status;
    fn ucp_worker_arm(Handle) -> Status;
    fn ucp_worker_set_am_recv_handler(Handle, *const MessageHandler) -> Status;
    fn ucp_listener_create(Handle, *const ListenerParams, *mut Handle) -> Status;
    fn ucp_listener_query(Handle, *mut ListenerAttr) -> Status;
    fn ucp_conn_request_query(Handle, *mut KnockAttr) -> Status;
    fn ucp_listener_reject(Handle, Handle) -> Status;
    fn ucp_listener_destroy(Handle);
    fn ucp_ep_create(Handle, *const EndpointParams, *mut Handle) -> Status;
    fn ucp_ep_close_nbx(Handle, *const RequestParams) -> Handle;
    fn ucp_ep_flush_nbx(Handle, *const RequestParams) -> Handle;
    fn ucp_am_send_nbx(Handle, c_uint, *const c_void, usize, *const c_void, usize, *const RequestParams) -> Handle;
    fn ucp_put_nbx(Handle, *const c_void, usize, u64, Handle, *const RequestParams) -> Handle;
    fn ucp_get_nbx(Handle, *mut c_void, usize, u64, Handle, *const RequestParams) -> Handle;
    fn ucp_request_check_status(Handle) -> Status;
    fn ucp_request_free(Handle);
}

/// Settings that UCX takes only from the environment. The user's own stay.
const SETTINGS: &[(&str, &str)] = &[
    // Left alone, it takes over SIGHUP, SIGSEGV and others, and patches `munmap`.
    ("UCX_ERROR_SIGNALS", ""),
    ("UCX_DEBUG_SIGNO", "0"),
    ("UCX_MEM_EVENTS", "n"),
    // Without those events, 1.13 and 1.14 may make one key to the whole address space.
    ("UCX_IB_REG_METHODS", "direct"),
    // It logs to standard output, and calls a departed peer an error.
    ("UCX_LOG_FILE", "stderr"),
    ("UCX_LOG_LEVEL", "fatal"),
    ("UCX_MM_ERROR_HANDLING", "y"),
    // A restarted agent must get its port back at once.
    ("UCX_TCP_CM_REUSEADDR", "y"),
    ("UCX_RDMA_CM_REUSEADDR", "y"),
];

pub fn api() -> io::Result<&'static Api> {
    static API: OnceLock<Result<Api, String>> = OnceLock::new();
    let api = API.get_or_init(|| {
        for (name, value) in SETTINGS.iter().filter(|(name, _)| std::env::var_os(name).is_none()) {
            // SAFETY: Rust's own accesses take a lock. The crate's docs ask that no other thread
            // reads the environment from C during the first connection.
            unsafe { std::env::set_var(name, value) };
        }
        let name = std::env::var_os("MTX_UCX_LIBRARY").unwrap_or("libucp.so.0".into());
        // SAFETY: this is `libucp`, or what the user says is. Its initialisers ask nothing of us.
        unsafe { Library::new(&name).and_then(|library| resolve(library)) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("remote pools need UCX: install the package libucx0 ({cause})")
        })
    });
    api.as_ref().map_err(|message| io::Error::new(io::ErrorKind::Unsupported, message.clone()))
}

impl Api {
    pub fn describe(&self, status: Status) -> String {
        // SAFETY: it takes any status, and returns a string that stays valid.
        unsafe { std::ffi::CStr::from_ptr((self.ucs_status_string)(status)) }
            .to_string_lossy()
            .to_lowercase()
    }

    pub fn check(&self, status: Status, doing: &str) -> io::Result<()> {
        match status {
            UCS_OK => Ok(()),
            _ => Err(io::Error::other(format!("UCX could not {doing}: {}", self.describe(status)))),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    #[ignore = "needs a C compiler and the package libucx-dev"]
    fn declarations_match_the_headers() {
        let mut program = String::from("#include <stddef.h>\n#include <ucp/api/ucp.h>\n");
        for assertion in super::assertions().into_iter().chain(["sizeof(ucs_status_t) == 1".into()])
        {
            program += &format!("_Static_assert({assertion}, \"{assertion}\");\n");
        }
        let source = tempfile::Builder::new().suffix(".c").tempfile().unwrap();
        std::fs::write(&source, program).unwrap();
        let compiler =
            std::process::Command::new("cc").arg("-fsyntax-only").arg(source.path()).status();
        assert!(compiler.unwrap().success());
    }
}
