//! Updates a map until a timer resets the machine, at any instruction; then recovers and checks.
#![no_std]
#![no_main]

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::SeqCst;

use cortex_m::peripheral::syst::SystClkSource;
use cortex_m::peripheral::{SCB, SYST};
use cortex_m_semihosting::{debug, hprint, hprintln};
use mtx_core::{Persist, Tree};
use mtx_firmware::{Map, POOL_BYTES, RETAINED, region};

const RESETS: u32 = 1000;
const KEYS: usize = 64;
/// The operations before the first reset, whose pool is compared with the host's.
const PRELUDE: u32 = 300;

/// What the test itself remembers. QEMU starts it as zeros.
#[repr(C)]
struct Journal {
    boots: AtomicU32,
    acknowledged: AtomicU32,
    doing: AtomicU32,
    /// For each activity, how many resets fell into it, and the most stack that it took.
    resets: [AtomicU32; 5],
    stack: [AtomicU32; 5],
}

#[derive(Clone, Copy)]
enum Activity {
    Nothing,
    Open,
    Update,
    Get,
    Check,
}

fn journal() -> &'static Journal {
    // SAFETY: the retained RAM behind the pool is aligned and used for nothing else, and any bytes
    // are valid atomics.
    unsafe { &*((RETAINED + POOL_BYTES) as *const Journal) }
}

fn scramble(number: u32) -> u32 {
    let mixed = number.wrapping_mul(0x9e37_79b1);
    (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b) >> 8
}

/// A key, and its new value or `None`.
fn operation(number: u32) -> (u64, Option<u64>) {
    let random = scramble(number);
    (u64::from(random) % KEYS as u64, (random >> 8 & 7 < 5).then_some(u64::from(number) << 31 | 1))
}

/// Notes what is going on, in case the reset comes.
#[inline(always)]
fn doing<T>(activity: Activity, work: impl FnOnce() -> T) -> T {
    journal().doing.store(activity as u32, SeqCst);
    let result = work();
    journal().doing.store(Activity::Nothing as u32, SeqCst);
    result
}

/// Keeps `work` out of its caller's frame, which is not measured.
#[inline(never)]
fn apart<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Paints the stack below this frame, and sees how much of the paint `work` spoils.
#[inline(always)]
fn measuring<T>(activity: Activity, work: impl FnOnce() -> T) -> T {
    const PAINT: u32 = 0xc5c5_c5c5;
    let top = cortex_m::register::msp::read() as *mut u32;

    for depth in 1..2048 {
        // SAFETY: this is unused stack, and no interrupt returns to this program.
        unsafe { top.sub(depth).write_volatile(PAINT) };
    }
    let result = apart(work);
    let mut depth = 2047;
    // SAFETY: as above.
    while depth > 0 && unsafe { top.sub(depth).read_volatile() } == PAINT {
        depth -= 1;
    }
    journal().stack[activity as usize].fetch_max(4 * depth as u32, SeqCst);
    result
}

#[inline(never)]
fn open() -> mtx_core::Result<Map, mtx_backend_local::AccessError> {
    // SAFETY: each earlier map was dropped, or belonged to the program before the reset.
    Map::open_or_create(unsafe { region() }.unwrap(), Tree::RedBlack)
}

#[inline(never)]
fn update(map: &mut Map, number: u32) {
    let result = match operation(number) {
        (key, Some(value)) => map.insert(key, value),
        (key, None) => map.remove(&key),
    };
    assert!(result.is_ok());
}

fn set_alarm(timer: &mut SYST, ticks: u32) {
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(ticks + 2);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();
}

/// Prints a script for `mtx apply`, and the pool that it gave here.
fn prelude() {
    let mut map = measuring(Activity::Open, open).unwrap();
    for number in 0..PRELUDE {
        measuring(Activity::Update, || update(&mut map, number));
        match operation(number) {
            (key, Some(value)) => hprintln!("put {} {}", key, value),
            (key, None) => hprintln!("del {}", key),
        }
    }
    drop(map);
    journal().acknowledged.store(PRELUDE, SeqCst);
    // SAFETY: the map is gone.
    let (memory, mut byte) = (unsafe { region() }.unwrap(), [0]);
    hprint!("pool ");
    for offset in 0..memory.size() {
        memory.read(offset, &mut byte).unwrap();
        hprint!("{:02X}", byte[0]);
    }
    hprintln!();
}

/// The operation in flight is wholly in or wholly out, and all before it are in.
fn judge(map: &Map) {
    assert!(measuring(Activity::Check, || map.check()).is_ok());
    let acknowledged = journal().acknowledged.load(SeqCst);
    let mut model = [None; KEYS];
    (0..acknowledged).map(operation).for_each(|(key, value)| model[key as usize] = value);
    let (key, value) = operation(acknowledged);
    if measuring(Activity::Get, || map.get(&key)) == Ok(value) {
        model[key as usize] = value;
        journal().acknowledged.store(acknowledged + 1, SeqCst);
    }
    assert!((0..).zip(model).all(|(key, value)| map.get(&key) == Ok(value)));
    assert!(map.len() == Ok(model.iter().flatten().count() as u64));
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let (journal, mut timer) = (journal(), cortex_m::Peripherals::take().unwrap().SYST);
    let boot = journal.boots.fetch_add(1, SeqCst);
    journal.resets[journal.doing.swap(0, SeqCst) as usize].fetch_add(1, SeqCst);
    if boot == 0 {
        prelude();
    }
    let mut map = match boot % 4 {
        // Recovery is interrupted too.
        1 => {
            set_alarm(&mut timer, scramble(boot) % 4000);
            let map = doing(Activity::Open, open);
            timer.disable_counter();
            map
        }
        _ => measuring(Activity::Open, open),
    }
    .unwrap();
    judge(&map);

    let [_, in_recovery, in_updates, ..] =
        journal.resets.each_ref().map(|count| count.load(SeqCst));
    if in_updates >= RESETS {
        let [_, open, update, get, check] =
            journal.stack.each_ref().map(|bytes| bytes.load(SeqCst));
        hprintln!(
            "survived {} resets: {} in updates, {} in recovery",
            boot,
            in_updates,
            in_recovery
        );
        hprintln!("stack bytes: update {}, get {}, check {}, open {}", update, get, check, open);
        hprintln!("handle bytes: {}", size_of::<Map>());
        debug::exit(if in_recovery > 0 { debug::EXIT_SUCCESS } else { debug::EXIT_FAILURE });
    }
    set_alarm(&mut timer, scramble(!boot) % 20_000);
    loop {
        doing(Activity::Update, || update(&mut map, journal.acknowledged.load(SeqCst)));
        journal.acknowledged.fetch_add(1, SeqCst);
    }
}

#[cortex_m_rt::exception]
fn SysTick() {
    SCB::sys_reset();
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    hprintln!("FAILED in boot {}: {}", journal().boots.load(SeqCst), info);
    loop {
        debug::exit(debug::EXIT_FAILURE);
    }
}
