//! Ending with a message where a mapped page cannot be had.

use std::io;
use std::sync::OnceLock;

static FAREWELL: OnceLock<(Box<[u8]>, u8)> = OnceLock::new();

extern "C" fn leave(_: libc::c_int) {
    let (message, status) =
        FAREWELL.get().map_or((&[][..], 1), |(message, status)| (message, *status));
    // SAFETY: both calls are allowed in a signal handler, and the message lives for ever.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(status.into());
    }
}

/// From now on, SIGBUS makes the process write `message` to standard error and exit with `status`. To a
/// pool that is a crash like any other.
///
/// The kernel sends that signal for a mapped page that it cannot supply: the file was cut short, a sector
/// is unreadable, or a hole needs space on a full file system. This replaces any handler that the program
/// has. Only the first call's message counts.
pub fn exit_on_bus_error(message: &str, status: u8) -> io::Result<()> {
    FAREWELL.get_or_init(|| (message.as_bytes().into(), status));
    // SAFETY: the handler has the right type, and only reads what is set by now.
    match unsafe { libc::signal(libc::SIGBUS, leave as *const () as libc::sighandler_t) } {
        libc::SIG_ERR => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
