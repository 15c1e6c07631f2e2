//! The least program that creates or recovers a map, and inserts, gets and removes. It is built to
//! be measured.
#![no_std]
#![no_main]

use core::hint::black_box;

use mtx_core::Tree;
use mtx_firmware::{Map, region};

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: this is the only call.
    let opened = unsafe { region() }.map(|memory| Map::open_or_create(memory, Tree::RedBlack));
    if let Some(Ok(mut map)) = opened {
        black_box(map.insert(black_box(1), black_box(2))).ok();
        black_box(map.get(black_box(&1))).ok();
        black_box(map.remove(black_box(&1))).ok();
    }
    cortex_m::asm::udf()
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::asm::udf()
}
