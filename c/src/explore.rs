//! The crash explorer.

use std::ffi::{c_int, c_void};
use std::rc::Rc;

use mtx_verify::{Explorer, Sim};

use crate::exceptions::{catching, mtx_catcher};
use crate::pointers::{Out, bytes, null, shared};
use crate::sim::mtx_sim;
use crate::status::{MTX_FOUND_FAILURE, MTX_OK, fail, guarded};

/// One life of your program: it recovers, judges what it finds against the model, and writes on, noting
/// in the model what it is about to do and what was acknowledged. It returns 0, or anything else as soon
/// as a call fails or the memory is wrong. It must be deterministic, close its maps, and not free `sim`.
pub type mtx_life =
    Option<unsafe extern "C-unwind" fn(sim: *mut mtx_sim, model: *mut c_void) -> c_int>;

/// Crashes `life` at every write and fence, and its recovery too, starting from copies of `start` and of
/// the `model_len` bytes of `model`. Stores how many crash images were checked. After `MTX_FOUND_FAILURE`,
/// the message shows the fewest crashes that lead to it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_explore(
    start: *const mtx_sim,
    life: mtx_life,
    model: *const c_void,
    model_len: usize,
    images: *mut u64,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_explore_catching(None, start, life, model, model_len, images) }
}

/// What `mtx_explore` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_explore_catching(
    catcher: mtx_catcher,
    start: *const mtx_sim,
    life: mtx_life,
    model: *const c_void,
    model_len: usize,
    images: *mut u64,
) -> c_int {
    guarded(|| {
        // SAFETY: the header's rule for pointers.
        let (start, given, images) =
            unsafe { (shared(start)?, bytes(model, model_len)?, Out::new(images)?) };
        let (life, start) = (life.map_or_else(null, Ok)?, start.0.borrow().clone());
        // In words, so that it is aligned as `malloc` would.
        let word = |part: &[u8]| {
            u128::from_ne_bytes(std::array::from_fn(|at| part.get(at).copied().unwrap_or(0)))
        };
        let model: Vec<u128> = given.chunks(size_of::<u128>()).map(word).collect();
        let explored = Explorer::new().explore(&start, &model, |memory, model| {
            let mut sim = mtx_sim(Rc::new(std::mem::replace(memory, Sim::new(0)).into()));
            // SAFETY: the caller vouches for the function, and both pointers last for the call.
            let status =
                unsafe { catching(catcher, || life(&raw mut sim, model.as_mut_ptr().cast())) };
            *memory = sim.0.replace(Sim::new(0));
            match status? {
                0 => Ok(()),
                status => Err(format!("the life returned {status}").into()),
            }
        });
        images.set(explored.as_ref().map_or(0, |report| report.images));
        Ok(explored.map_or_else(|failure| fail(MTX_FOUND_FAILURE, failure), |_| MTX_OK))
    })
}
