//! A UCX context for one transport, and memory registered with it.

use std::ffi::CStr;
use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::Arc;

use super::ffi::{self, Api, Handle};
use crate::Transport;

pub struct Context {
    pub api: &'static Api,
    pub handle: Handle,
    pub one_sided: bool,
    /// Whether connections use only the device that leads to the address.
    pub narrow: bool,
    purpose: (Transport, SocketAddr),
}

/// The forms of UCX's greeting, as a client names them in its id there: "mtx-form" and the next two.
pub const NARROW: u64 = 0x6d74_782d_666f_726d;
const WIDE_UP_TO_1_13: u64 = NARROW + 1;
const WIDE: u64 = NARROW + 2;

fn all_cards() -> impl Iterator<Item = std::fs::DirEntry> {
    std::fs::read_dir("/sys/class/infiniband").into_iter().flatten().flatten()
}

/// How many RDMA cards UCX may use.
pub fn cards() -> usize {
    let chosen = std::env::var("UCX_NET_DEVICES").unwrap_or_default();
    let all =
        chosen.is_empty() || chosen.starts_with('^') || chosen.split(',').any(|name| name == "all");
    let is_chosen = |card: &std::fs::DirEntry| {
        all || chosen.split(',').any(|port| port.split(':').next() == card.file_name().to_str())
    };
    all_cards().filter(is_chosen).count()
}

// SAFETY: a context belongs to one client or one server, which uses it from one thread at a time.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

impl Context {
    pub fn new(transport: Transport, address: SocketAddr) -> io::Result<Arc<Self>> {
        Self::with(transport, address, false)
    }

    /// UCX 1.13 and later releases misread each other's greeting, unless both sides are narrow. But a narrow
    /// side cannot talk to a wide one, and agents and clients of version 1 are wide. So this is the second choice.
    pub fn narrowed(&self) -> io::Result<Arc<Self>> {
        Self::with(self.purpose.0, self.purpose.1, true)
    }

    /// The form in which it greets, and must be greeted.
    pub fn form(&self) -> u64 {
        let [mut major, mut minor, mut release] = [0; 3];
        // SAFETY: it only fills the three numbers.
        unsafe { (self.api.ucp_get_version)(&mut major, &mut minor, &mut release) };
        match (major, minor) {
            _ if self.narrow => NARROW,
            (1, ..=13) => WIDE_UP_TO_1_13,
            _ => WIDE,
        }
    }

    fn with(transport: Transport, address: SocketAddr, narrow: bool) -> io::Result<Arc<Self>> {
        let (api, loopback) = (ffi::api()?, address.ip().is_loopback());
        let one_sided = transport == Transport::Verbs
            || transport == Transport::Auto && !loopback && all_cards().next().is_some();
        // UCX emulates one-sided access elsewhere, and checks neither key nor bounds when it does.
        // So the feature and the transports are set together, whatever the environment says.
        let mut settings: Vec<(&CStr, &CStr)> = match transport {
            _ if one_sided => {
                vec![(c"TLS", c"rc_verbs,rc_mlx5"), (c"SOCKADDR_TLS_PRIORITY", c"rdmacm")]
            }
            Transport::SharedMemory => {
                vec![(c"TLS", c"tcp,posix,sysv"), (c"SOCKADDR_TLS_PRIORITY", c"tcp")]
            }
            _ => vec![(c"TLS", c"tcp"), (c"SOCKADDR_TLS_PRIORITY", c"tcp")],
        };
        if narrow {
            settings.push((c"CM_USE_ALL_DEVICES", c"n"));
        }
        if loopback && !one_sided {
            // Otherwise UCX opens ports of its own on every interface.
            settings.push((c"NET_DEVICES", c"lo"));
        }
        if address.is_ipv6() {
            settings.push((c"AF_PRIO", c"inet6"));
        }
        let features = ffi::UCP_FEATURE_AM
            | ffi::UCP_FEATURE_WAKEUP
            | if one_sided { ffi::UCP_FEATURE_RMA } else { 0 };
        let params = ffi::Params {
            field_mask: ffi::UCP_PARAM_FIELD_FEATURES,
            features,
            ..Default::default()
        };

        let (mut config, mut handle) = (null_mut(), null_mut());
        // SAFETY: every pointer outlives its call, and the configuration is released once.
        let status = unsafe {
            api.check((api.ucp_config_read)(null(), null(), &mut config), "read its settings")?;
            let mut statuses = settings.iter().map(|(name, value)| {
                (api.ucp_config_modify)(config, name.as_ptr(), value.as_ptr())
            });
            let refused = statuses.find(|&status| status != ffi::UCS_OK);
            let status = refused
                .unwrap_or_else(|| (api.ucp_init_version)(1, 13, &params, config, &mut handle));
            (api.ucp_config_release)(config);
            status
        };
        api.check(status, if one_sided { "start on an RDMA device" } else { "start" })?;
        Ok(Arc::new(Self { api, handle, one_sided, narrow, purpose: (transport, address) }))
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: workers and registrations hold the context, so they are gone.
        unsafe { (self.api.ucp_cleanup)(self.handle) };
    }
}

/// A pool's memory, open to one-sided access. Dropping this revokes nothing: only the end of a
/// client's connection does.
pub struct Registration {
    context: Arc<Context>,
    memory: Handle,
    /// The memory's address, then the packed key.
    pub window: Vec<u8>,
}

// SAFETY: the handle is used only in `drop`, by the thread that then has the context.
unsafe impl Send for Registration {}

impl Registration {
    pub fn new(context: &Arc<Context>, range: Range<*mut u8>) -> io::Result<Self> {
        let (api, mut memory, mut key, mut len) = (context.api, null_mut(), null_mut(), 0);
        let params = ffi::MapParams {
            field_mask: ffi::UCP_MEM_MAP_PARAM_FIELD_ADDRESS | ffi::UCP_MEM_MAP_PARAM_FIELD_LENGTH,
            address: range.start.cast(),
            length: range.end.addr() - range.start.addr(),
            ..Default::default()
        };
        // SAFETY: the range is mapped. The kernel pins its pages, so they outlive the mapping. The
        // packed key has `len` bytes until it is released.
        unsafe {
            api.check(
                (api.ucp_mem_map)(context.handle, &params, &mut memory),
                "register the pool",
            )?;
            let window = (range.start.addr() as u64).to_le_bytes().to_vec();
            let mut registration = Self { context: context.clone(), memory, window };
            api.check(
                (api.ucp_rkey_pack)(context.handle, memory, &mut key, &mut len),
                "make a key",
            )?;
            registration.window.extend_from_slice(std::slice::from_raw_parts(key.cast(), len));
            (api.ucp_rkey_buffer_release)(key);
            Ok(registration)
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // SAFETY: the handle came from this context, and is unmapped once.
        unsafe { (self.context.api.ucp_mem_unmap)(self.context.handle, self.memory) };
    }
}
