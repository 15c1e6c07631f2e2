//! Updates a map until a timer resets the machine, at any instruction; then recovers and checks.
#![no_std]
#![no_main]

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::SeqCst;

use mtx_core::Persist;
use mtx_firmware::board::{RETAINED, exit, print, set_alarm, stack_pointer, stop_alarm};
use mtx_firmware::{Map, POOL_BYTES, region};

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

/// Returns the old value. The smaller CPUs have no one instruction for this.
fn change(word: &AtomicU32, change: impl FnOnce(u32) -> u32) -> u32 {
    let old = word.load(SeqCst);
    word.store(change(old), SeqCst);
    old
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
    let top = stack_pointer();
    for depth in 1..4096 {
        // SAFETY: this is unused stack, and no interrupt returns to this program.
        unsafe { top.sub(depth).write_volatile(PAINT) };
    }
    let result = apart(work);
    let mut depth = 4095;
    // SAFETY: as above.
    while depth > 0 && unsafe { top.sub(depth).read_volatile() } == PAINT {
        depth -= 1;
    }
    change(&journal().stack[activity as usize], |most| most.max(4 * depth as u32));
    result
}

#[inline(always)]
fn open() -> mtx_core::Result<Map, mtx_backend_local::AccessError> {
    // SAFETY: each earlier map was dropped, or belonged to the program before the reset.
    unsafe { mtx_firmware::open() }
}

#[inline(never)]
fn update(map: &mut Map, number: u32) {
    let result = match operation(number) {
        (key, Some(value)) => map.insert(key, value),
        (key, None) => map.remove(&key),
    };
    assert!(result.is_ok());
}

/// Prints a script for `mtx apply`, and the pool that it gave here.
fn prelude() {
    let mut map = measuring(Activity::Open, open).unwrap();
    for number in 0..PRELUDE {
        measuring(Activity::Update, || update(&mut map, number));
        match operation(number) {
            (key, Some(value)) => print!("put {} {}\n", key, value),
            (key, None) => print!("del {}\n", key),
        }
    }
    drop(map);
    journal().acknowledged.store(PRELUDE, SeqCst);
    // SAFETY: the map is gone.
    let (memory, mut byte) = (unsafe { region() }.unwrap(), [0]);
    print!("pool ");
    for offset in 0..memory.size() {
        memory.read(offset, &mut byte).unwrap();
        print!("{:02X}", byte[0]);
    }
    print!("\n");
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

#[unsafe(no_mangle)]
fn program() -> ! {
    let journal = journal();
    let boot = change(&journal.boots, |boots| boots + 1);
    change(&journal.resets[change(&journal.doing, |_| 0) as usize], |resets| resets + 1);
    if boot == 0 {
        prelude();
    }
    let mut map = match boot % 4 {
        // Recovery is interrupted too.
        1 => {
            set_alarm(scramble(boot) % 4000);
            let map = doing(Activity::Open, open);
            stop_alarm();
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
        print!(
            "survived {} resets: {} in updates, {} in recovery\n",
            boot, in_updates, in_recovery
        );
        print!("stack bytes: update {}, get {}, check {}, open {}\n", update, get, check, open);
        print!("handle bytes: {}\n", size_of::<Map>());
        exit(in_recovery > 0);
    }
    set_alarm(scramble(!boot) % 20_000);
    loop {
        doing(Activity::Update, || update(&mut map, journal.acknowledged.load(SeqCst)));
        change(&journal.acknowledged, |done| done + 1);
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    stop_alarm();
    print!("FAILED in boot {}: {}\n", journal().boots.load(SeqCst), info);
    exit(false)
}
