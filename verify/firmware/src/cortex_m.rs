//! A Cortex-M0 or M3, with semihosting.

use cortex_m::peripheral::syst::SystClkSource;
use cortex_m::peripheral::{SCB, SYST};
use cortex_m_semihosting::debug;
pub use cortex_m_semihosting::hprint as print;

/// The RAM that `memory.x` keeps from the linker.
pub const RETAINED: usize = 0x2000_c000;

unsafe extern "Rust" {
    safe fn program() -> !;
}

#[cortex_m_rt::entry]
fn main() -> ! {
    program()
}

#[cortex_m_rt::exception]
fn SysTick() {
    SCB::sys_reset();
}

fn timer() -> SYST {
    // SAFETY: nothing else uses the timer, and no interrupt returns to this program.
    unsafe { cortex_m::Peripherals::steal() }.SYST
}

/// Resets the machine after so many ticks, each of a few instructions.
pub fn set_alarm(ticks: u32) {
    let mut timer = timer();
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(ticks + 2);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();
}

pub fn stop_alarm() {
    timer().disable_counter();
}

#[inline(always)]
pub fn stack_pointer() -> *mut u32 {
    cortex_m::register::msp::read() as *mut u32
}

/// Ends the emulator.
pub fn exit(success: bool) -> ! {
    loop {
        debug::exit(if success { debug::EXIT_SUCCESS } else { debug::EXIT_FAILURE });
    }
}
