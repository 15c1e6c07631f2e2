//! QEMU's RISC-V machine `virt`.

use core::arch::{asm, global_asm};
use core::fmt;

/// RAM beyond the program and its stack.
pub const RETAINED: usize = 0x8020_0000;

/// What is stored here ends the emulator, or resets the machine.
const FINISHER: usize = 0x10_0000;
const UART: usize = 0x1000_0000;
const TIME: usize = 0x200_bff8;
const ALARM: usize = 0x200_4000;
const TIMER_INTERRUPT: u32 = 1 << 7;

// The timer resets the machine, and any other trap ends it as failed.
global_asm!(
    ".section .text.start",
    ".global _start",
    "_start: la sp, _stack_top",
    "la t0, 1f",
    "csrw mtvec, t0",
    "csrw mie, zero",
    "csrsi mstatus, 8",
    "j program",
    ".balign 4",
    "1: li t0, {finisher}",
    "li t1, 0x7777",
    "csrr t2, mcause",
    "bltz t2, 2f",
    "li t1, 0x13333",
    "2: sw t1, 0(t0)",
    "3: j 3b",
    finisher = const FINISHER,
);

/// Resets the machine after so many ticks, each of a few instructions.
pub fn set_alarm(ticks: u32) {
    // SAFETY: these are the timer's registers. Its high word stays 0 for longer than a run takes.
    unsafe {
        let (time, alarm) = (TIME as *const u32, ALARM as *mut u32);
        alarm.add(1).write_volatile(time.add(1).read_volatile());
        alarm.write_volatile(time.read_volatile() + ticks + 2);
        asm!("csrw mie, {}", in(reg) TIMER_INTERRUPT);
    }
}

pub fn stop_alarm() {
    // SAFETY: it only masks interrupts.
    unsafe { asm!("csrw mie, zero") };
}

#[inline(always)]
pub fn stack_pointer() -> *mut u32 {
    let pointer;
    // SAFETY: it only reads a register.
    unsafe { asm!("mv {}, sp", out(reg) pointer) };
    pointer
}

/// Ends the emulator.
pub fn exit(success: bool) -> ! {
    loop {
        // SAFETY: this is the finisher's register.
        unsafe { (FINISHER as *mut u32).write_volatile(if success { 0x5555 } else { 0x1_3333 }) };
    }
}

pub struct Uart;

impl fmt::Write for Uart {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: this is the serial port's register, which the emulator always has ready.
        text.bytes().for_each(|byte| unsafe { (UART as *mut u8).write_volatile(byte) });
        Ok(())
    }
}

#[macro_export]
macro_rules! print {
    ($($arguments:tt)*) => {{
        let _ = core::fmt::Write::write_fmt(&mut $crate::board::Uart, format_args!($($arguments)*));
    }};
}

pub use crate::print;
