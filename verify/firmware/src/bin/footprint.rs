//! The least program that creates or recovers a map, and inserts, gets and removes. It is built to
//! be measured.
#![no_std]
#![no_main]

use core::hint::black_box;

use mtx_firmware::open;

#[unsafe(no_mangle)]
fn program() -> ! {
    // SAFETY: this is the only call.
    if let Ok(map) = &mut unsafe { open() } {
        black_box(map.insert(black_box(1), black_box(2))).ok();
        black_box(map.get(black_box(&1))).ok();
        black_box(map.remove(black_box(&1))).ok();
    }
    halt()
}

fn halt() -> ! {
    loop {
        core::hint::spin_loop();
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    halt()
}
