//! The simulator.

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::io;
use std::rc::Rc;

use mtx_core::{Error, Persist};
use mtx_verify::{Sim, SimError, Site};

use crate::pointers::{Out, bytes, bytes_mut, shared};
use crate::status::{MTX_OK, Outcome, guarded};

pub(crate) type Memory = RefCell<Sim>;

/// Simulated memory: a cache in front of a durable medium.
pub struct mtx_sim(pub(crate) Rc<Memory>);

/// Makes simulated memory of `size` bytes, all zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_new(size: u64, sim: *mut *mut mtx_sim) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let out = unsafe { Out::new(sim) }?;
        out.set(Box::into_raw(Box::new(mtx_sim(Rc::new(Sim::new(size).into())))));
        Ok(MTX_OK)
    })
}

/// Frees what `mtx_sim_new` made. A map that is open on it stays valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_free(sim: *mut mtx_sim) -> c_int {
    guarded(|| {
        // SAFETY: it comes from `mtx_sim_new`, and is not used again.
        unsafe { shared(sim).map(drop).map(|()| drop(Box::from_raw(sim))) }.map(|()| MTX_OK)
    })
}

fn access(sim: &mtx_sim, access: impl FnOnce(&mut Sim) -> Result<(), SimError>) -> Outcome {
    Ok(access(&mut sim.0.borrow_mut()).map(|()| MTX_OK).map_err(io::Error::other)?)
}

/// Reads simulated memory, for code of your own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_read(
    sim: *mut mtx_sim,
    offset: u64,
    buffer: *mut c_void,
    len: usize,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (sim, buffer) = unsafe { (shared(sim)?, bytes_mut(buffer, len)?) };
        access(sim, |sim| sim.read(offset, buffer))
    })
}

/// Writes to it. Until `mtx_sim_persist`, a power cut may keep any part of that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_write(
    sim: *mut mtx_sim,
    offset: u64,
    data: *const c_void,
    len: usize,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (sim, data) = unsafe { (shared(sim)?, bytes(data, len)?) };
        access(sim, |sim| sim.write(offset, data))
    })
}

/// Makes all earlier writes durable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_persist(sim: *mut mtx_sim) -> c_int {
    // SAFETY: the header's rule for pointers.
    guarded(|| access(unsafe { shared(sim) }?, Sim::persist))
}

/// `text` must be null, or end in a zero byte and outlive the result.
unsafe fn string<'a>(text: *const c_char) -> Outcome<&'a CStr> {
    // SAFETY: the caller's.
    unsafe { shared(text).map(|_| CStr::from_ptr(text)) }
}

/// The line, which is made a `Site` only if it is wanted.
fn site(file: &CStr, line: u32) -> impl Fn() -> Site {
    move || Site::new(file.to_string_lossy().into_owned(), line)
}

/// `mtx_sim_write`, with the line for the explorer's reports. The macro `MTX_SIM_WRITE` passes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_write_at(
    sim: *mut mtx_sim,
    offset: u64,
    data: *const c_void,
    len: usize,
    file: *const c_char,
    line: u32,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (sim, data, file) = unsafe { (shared(sim)?, bytes(data, len)?, string(file)?) };
        access(sim, |sim| sim.write_from(&site(file, line), offset, data))
    })
}

/// `mtx_sim_persist`, with the line for the explorer's reports. The macro `MTX_SIM_PERSIST` passes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_persist_at(
    sim: *mut mtx_sim,
    file: *const c_char,
    line: u32,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (sim, file) = unsafe { (shared(sim)?, string(file)?) };
        access(sim, |sim| sim.persist_from(&site(file, line)))
    })
}

/// Names `len` bytes, so that reports say `head` and not `64..72`. Unless `item_len` is 0, they are an array
/// with items of that length, and reports say `slots[3]`. The name is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_sim_name(
    sim: *mut mtx_sim,
    name: *const c_char,
    offset: u64,
    len: u64,
    item_len: u64,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (sim, name) = unsafe { (shared(sim)?, string(name)?) };
        let mut sim = sim.0.borrow_mut();
        let end = offset.checked_add(len).filter(|&end| end <= sim.size());
        let end = end.ok_or(Error::Invalid("the region ends beyond the memory"))?;
        sim.name_array(&name.to_string_lossy(), offset..end, item_len);
        Ok(MTX_OK)
    })
}
