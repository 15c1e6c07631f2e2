//! Opening a map.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::io;
use std::ptr::NonNull;
use std::rc::Rc;

use mtx_backend_local::{CacheFlush, FileOptions, Method, Region};
use mtx_core::{BytesMap, Error, Options, Tree};

use crate::custom::{Custom, mtx_backend};
use crate::exceptions::mtx_catcher;
use crate::map::mtx_map;
use crate::medium::{AnyFlush, Medium};
use crate::pointers::{Out, null, shared};
use crate::sim::mtx_sim;
use crate::status::{MTX_OK, Outcome, guarded};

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
    pub reserved: [u64; 4],
}

/// Opens a map with `open`, which gets the caller's options as given and as parsed.
unsafe fn open(
    options: *const mtx_options,
    map: *mut *mut mtx_map,
    open: impl FnOnce(mtx_options, Options, Method) -> Outcome<BytesMap<Medium>>,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (out, given) =
            unsafe { (Out::new(map)?, options.as_ref().copied().unwrap_or_default()) };
        out.set(std::ptr::null_mut());
        let name = |name: *const c_char| {
            // SAFETY: as above.
            (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_string_lossy())
        };
        let tree = name(given.tree).map_or(Some(Tree::BTree), |name| Tree::from_name(&name));
        let named = |name: &str| Method::ALL.iter().copied().find(|method| method.name() == name);
        let method = name(given.method).map_or(Some(Method::Auto), |name| named(&name));
        let mut options =
            Options::from(tree.ok_or(Error::Invalid("there is no tree of that name"))?);
        if given.clients > 0 {
            options = options.clients(given.clients);
        }
        if given.reserved != [0; 4] {
            return Err(Error::Invalid("the reserved options must be zero"));
        }
        let pool =
            open(given, options, method.ok_or(Error::Invalid("there is no method of that name"))?)?;
        out.set(mtx_map::new(pool));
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
    let in_file = |given: mtx_options, options, method| {
        // SAFETY: the header's rule for pointers.
        let path = unsafe { shared(path).map(|_| CStr::from_ptr(path)) }?;
        #[cfg(unix)]
        let path = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes());
        #[cfg(not(unix))]
        let path = path.to_str().or(Err(Error::Invalid("the path is not UTF-8")))?;
        let file = FileOptions::new()
            .method(method)
            .grow_up_to(given.grow_up_to)
            .prefault(given.prefault != 0);
        let create =
            || file.create(path, given.size, |file| BytesMap::create(Medium::File(file), options));
        match (given.size > 0).then(create) {
            None | Some(Err(Error::AlreadyExists)) => {
                BytesMap::open(Medium::File(file.open(path)?))
            }
            Some(created) => created,
        }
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
    let in_memory = |_, options, method| {
        let flush = CacheFlush::new(method);
        if flush.is_none() && method != Method::None {
            return Err(Error::Invalid("the method is no cache flush that this CPU has"));
        }
        let start = NonNull::new(start.cast()).map_or_else(null, Ok)?;
        // SAFETY: the caller vouches for the memory.
        let region = unsafe { Region::from_raw(start, len, AnyFlush(flush)) };
        let region = region.or(Err(Error::Invalid("the memory must start at a multiple of 64")))?;
        BytesMap::open_or_create(Medium::Memory(region), options)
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
        open(options, map, |_, options, _| match &shared(sim)?.0 {
            memory if Rc::strong_count(memory) > 1 => Err(io::Error::new(
                io::ErrorKind::ResourceBusy,
                "another map is open on this memory",
            )
            .into()),
            memory => BytesMap::open_or_create(Medium::Simulated(memory.clone()), options),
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
        open(options, map, |_, options, _| {
            let custom = Custom::new(shared(backend)?, catcher)?;
            BytesMap::open_or_create(Medium::Custom(custom), options)
        })
    }
}
