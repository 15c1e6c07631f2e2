//! The crash explorer.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int, c_void};
use std::fmt::Display;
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
/// the message names the lines at fault, and shows the fewest crashes that lead to it. If the environment
/// variable `MTX_REPLAY` holds the crashes that a failure printed, those are run first.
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
    // SAFETY: the caller's.
    unsafe { explore(catcher, start, life, model, model_len, images, Goal::Failures) }
}

/// As `mtx_explore`. If that passes, `mtx_explore_report` tells what each line's `MTX_SIM_PERSIST` flushed, and
/// which of them can be removed without any explored crash noticing: a hint, and not a proof. It explores
/// once more for each of those lines.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_explore_waste(
    start: *const mtx_sim,
    life: mtx_life,
    model: *const c_void,
    model_len: usize,
    images: *mut u64,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { mtx_explore_waste_catching(None, start, life, model, model_len, images) }
}

/// What `mtx_explore_waste` stands for in C++.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mtx_explore_waste_catching(
    catcher: mtx_catcher,
    start: *const mtx_sim,
    life: mtx_life,
    model: *const c_void,
    model_len: usize,
    images: *mut u64,
) -> c_int {
    // SAFETY: the caller's.
    unsafe { explore(catcher, start, life, model, model_len, images, Goal::Waste) }
}

/// The whole report of this thread's last exploration: its failure, which `mtx_error_message` may have cut
/// short, or else its waste or what it covered. It stays until the next one.
#[unsafe(no_mangle)]
pub extern "C" fn mtx_explore_report() -> *const c_char {
    REPORT.with_borrow(|report| report.as_ptr())
}

thread_local! {
    static REPORT: RefCell<CString> = RefCell::default();
}

fn keep(report: &dyn Display) {
    // Every name in it came as a C string, so it has no zero byte.
    REPORT.set(CString::new(report.to_string()).unwrap_or_default());
}

enum Goal {
    Failures,
    Waste,
}

unsafe fn explore(
    catcher: mtx_catcher,
    start: *const mtx_sim,
    life: mtx_life,
    model: *const c_void,
    model_len: usize,
    images: *mut u64,
    goal: Goal,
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
        let life = |memory: &mut Sim, model: &mut Vec<u128>| {
            let mut sim = mtx_sim(Rc::new(std::mem::replace(memory, Sim::new(0)).into()));
            // SAFETY: the caller vouches for the function, and both pointers last for the call.
            let status =
                unsafe { catching(catcher, || life(&raw mut sim, model.as_mut_ptr().cast())) };
            *memory = sim.0.replace(Sim::new(0));
            match status? {
                0 => Ok(()),
                status => Err(format!("the life returned {status}").into()),
            }
        };
        let explorer = Explorer::new();
        let explored = match goal {
            Goal::Failures => explorer.explore(&start, &model, life).inspect(|report| keep(report)),
            Goal::Waste => explorer
                .waste(&start, &model, life)
                .inspect(|waste| keep(waste))
                .map(|waste| waste.report),
        };
        let explored = explored.inspect_err(|failure| keep(failure));
        images.set(explored.as_ref().map_or(0, |report| report.images));
        Ok(explored.map_or_else(|failure| fail(MTX_FOUND_FAILURE, failure), |_| MTX_OK))
    })
}
