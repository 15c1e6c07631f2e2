//! Ending with a message where a mapped page cannot be had.

use std::io::{self, Write};
use std::sync::OnceLock;

use windows_sys::Win32::Foundation::EXCEPTION_IN_PAGE_ERROR;
use windows_sys::Win32::System::Diagnostics::Debug::{
    AddVectoredExceptionHandler, EXCEPTION_CONTINUE_SEARCH, EXCEPTION_POINTERS,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

static FAREWELL: OnceLock<(String, u8)> = OnceLock::new();

unsafe extern "system" fn leave(exception: *mut EXCEPTION_POINTERS) -> i32 {
    // SAFETY: Windows passes a valid record.
    let code = unsafe { (*(*exception).ExceptionRecord).ExceptionCode };
    if let Some((message, status)) = FAREWELL.get().filter(|_| code == EXCEPTION_IN_PAGE_ERROR) {
        let _ = io::stderr().write_all(message.as_bytes());
        // SAFETY: a process may always end itself.
        unsafe { TerminateProcess(GetCurrentProcess(), (*status).into()) };
    }
    EXCEPTION_CONTINUE_SEARCH
}

/// From now on, a mapped page that cannot be read makes the process write `message` to standard error
/// and exit with `status`. To a pool that is a crash like any other. Only the first call's message counts.
pub fn exit_on_bus_error(message: &str, status: u8) -> io::Result<()> {
    FAREWELL.get_or_init(|| (message.into(), status));
    // SAFETY: the handler has the right type, and only reads what is set by now.
    let added = unsafe { AddVectoredExceptionHandler(1, Some(leave)) };
    if added.is_null() { Err(io::ErrorKind::OutOfMemory.into()) } else { Ok(()) }
}
