//! Opening a map.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::io;
use std::path::Path;
use std::ptr::NonNull;
use std::rc::Rc;

use mtx_backend_local::{CacheFlush, FileOptions, Method, Region};
use mtx_core::{Error, Layout, Options, Pool, Tree};

use crate::custom::{Custom, mtx_backend};
use crate::exceptions::mtx_catcher;
use crate::map::{Handle, mtx_map};
use crate::medium::{AnyFlush, Medium};
use crate::pointers::{Out, null, shared};
use crate::session::Session;
use crate::sim::mtx_sim;
use crate::status::{MTX_OK, Outcome, guarded};

/// Keys and values are byte strings.
pub const MTX_BYTES: u8 = 0;
/// Keys and values are `uint64_t`, which is the fastest.
pub const MTX_U64: u8 = 1;

/// How to open a map. Start from all zeros, which are the defaults, as is a null pointer to this.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct mtx_options {
    /// A new pool's tree: "btree", the default and the only one with transactions, "rb", "avl" or "wb".
    pub tree: *const c_char,
    /// How a file or raw memory is made durable: "auto", "msync", "clwb", "cvap", "none", and so on.
    pub method: *const c_char,
    /// The size of a new file. With 0, the file must exist.
    pub size: u64,
    /// Lets a full file grow by itself, up to this size.
    pub grow_up_to: u64,
    /// How many clients a new pool has ids for. The default is 64, or fewer in a tiny pool.
    pub clients: u16,
    /// 1 maps every page of a file at once, so that no update waits for a page fault.
    pub prefault: u8,
    /// For later releases. It must be zero.
    pub reserved: [u64; 3],
    /// `MTX_BYTES` or `MTX_U64`. A pool opens only with what it was created with.
    pub entries: u8,
    /// 1 lets a new B+-tree have snapshots. Releases that know none then refuse its pool.
    pub snapshots: u8,
    /// For later releases too.
    pub reserved_bytes: [u8; 6],
}

impl mtx_options {
    unsafe fn for_new_pool(&self) -> Outcome<Options> {
        // SAFETY: the caller's.
        let tree = unsafe { name(self.tree) }.map_or(Some(Tree::BTree), Tree::from_name);
        let options = Options::from(tree.ok_or(Error::Invalid("there is no tree of that name"))?);
        let options = options.snapshots(self.snapshots != 0);
        Ok(if self.clients > 0 { options.clients(self.clients) } else { options })
    }

    unsafe fn method(&self) -> Outcome<Method> {
        // SAFETY: the caller's.
        let Some(name) = (unsafe { name(self.method) }) else { return Ok(Method::Auto) };
        let method = Method::ALL.iter().copied().find(|method| method.name() == name);
        method.ok_or(Error::Invalid("there is no method of that name"))
    }
}

/// `None` for a null pointer. What is not UTF-8 is nothing's name.
unsafe fn name<'a>(name: *const c_char) -> Option<&'a str> {
    // SAFETY: the caller's.
    (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_str().unwrap_or_default())
}

/// Where a pool is, or is to be made.
#[allow(clippy::large_enum_variant)] // there is one
enum Place<'a> {
    File { options: FileOptions, path: &'a Path, size: u64 },
    Other(Medium),
}

impl Place<'_> {
    fn open<L: Layout>(self, new: Options) -> Outcome<Session<L>> {
        let create = |file| Pool::create(Medium::File(file), new);
        let open = |file| Pool::open(Medium::File(file));
        let pool = match self {
            Self::File { options, path, size: 0 } => open(options.open(path)?),
            Self::File { options, path, size } => {
                options.open_or_create_with(path, size, create, open)
            }
            Self::Other(medium) => Pool::open_or_create(medium, new),
        };
        pool.map(Session::new)
    }
}

/// Opens the map at the place that `locate` makes of the caller's options.
unsafe fn open<'a>(
    options: *const mtx_options,
    map: *mut *mut mtx_map,
    locate: impl FnOnce(mtx_options, Method) -> Outcome<Place<'a>>,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (out, given) =
            unsafe { (Out::new(map)?, options.as_ref().copied().unwrap_or_default()) };
        out.set(std::ptr::null_mut());
        if given.reserved != [0; 3] || given.reserved_bytes != [0; _] {
            return Err(Error::Invalid("the reserved options must be zero"));
        }
        // SAFETY: as above.
        let (new, method) = unsafe { (given.for_new_pool()?, given.method()?) };
        let place = locate(given, method)?;
        out.set(mtx_map::new(match given.entries {
            MTX_BYTES => Handle::Strings(place.open(new)?),
            MTX_U64 => Handle::Numbers(place.open(new)?),
            _ => return Err(Error::Invalid("the entries must be MTX_BYTES or MTX_U64")),
        }));
        Ok(MTX_OK)
    })
}

/// Opens the pool in a file or DAX device as its only user, or creates a file if the options give a size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_open_file(
    path: *const c_char,
    options: *const mtx_options,
    map: *mut *mut mtx_map,
) -> c_int {
    let in_file = |given: mtx_options, method| {
        // SAFETY: the header's rule for pointers.
        let path = unsafe { shared(path).map(|_| CStr::from_ptr(path)) }?;
        #[cfg(unix)]
        let path = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes());
        #[cfg(not(unix))]
        let path = path.to_str().or(Err(Error::Invalid("the path is not UTF-8")))?;
        let options = FileOptions::new()
            .method(method)
            .grow_up_to(given.grow_up_to)
            .prefault(given.prefault != 0);
        Ok(Place::File { options, path: Path::new(path), size: given.size })
    };
    // SAFETY: as above.
    unsafe { open(options, map, in_file) }
}

/// Opens the pool in `len` bytes of memory at a multiple of 64, or creates one if they hold none. Nothing
/// else may touch them until the map is closed. The method is a cache flush, or "none".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_open_memory(
    start: *mut c_void,
    len: usize,
    options: *const mtx_options,
    map: *mut *mut mtx_map,
) -> c_int {
    let in_memory = |_, method| {
        let flush = CacheFlush::new(method);
        if flush.is_none() && method != Method::None {
            return Err(Error::Invalid("the method is no cache flush that this CPU has"));
        }
        let start = NonNull::new(start.cast()).map_or_else(null, Ok)?;
        // SAFETY: the caller vouches for the memory.
        let region = unsafe { Region::from_raw(start, len, AnyFlush(flush)) };
        let region = region.or(Err(Error::Invalid("the memory must start at a multiple of 64")))?;
        Ok(Place::Other(Medium::Memory(region)))
    };
    // SAFETY: the header's rule for pointers.
    unsafe { open(options, map, in_memory) }
}

/// Opens the pool in simulated memory, or creates one if it holds none. One map at a time can be open on
/// it, and for threads the two count as one handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_open_sim(
    sim: *mut mtx_sim,
    options: *const mtx_options,
    map: *mut *mut mtx_map,
) -> c_int {
    // SAFETY: the header's rule for pointers.
    unsafe {
        open(options, map, |_, _| match &shared(sim)?.0 {
            memory if Rc::strong_count(memory) > 1 => Err(io::Error::new(
                io::ErrorKind::ResourceBusy,
                "another map is open on this memory",
            )
            .into()),
            memory => Ok(Place::Other(Medium::Simulated(memory.clone()))),
        })
    }
}

/// Opens the pool in a medium of your own, or creates one if it holds none. `backend` is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_open_backend(
    backend: *const mtx_backend,
    options: *const mtx_options,
    map: *mut *mut mtx_map,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_open_backend_catching(None, backend, options, map) }
}

/// What `mtx_open_backend` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_open_backend_catching(
    catcher: mtx_catcher,
    backend: *const mtx_backend,
    options: *const mtx_options,
    map: *mut *mut mtx_map,
) -> c_int {
    // SAFETY: the header's rule for pointers.
    unsafe {
        open(options, map, |_, _| {
            let custom = Custom::new(shared(backend)?, catcher)?;
            Ok(Place::Other(Medium::Custom(custom)))
        })
    }
}
