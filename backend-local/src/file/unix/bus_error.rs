//! SIGBUS, which the kernel sends where a mapped page cannot be had: surviving it, or ending with a message.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::io;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

static FAREWELL: OnceLock<(Box<[u8]>, u8)> = OnceLock::new();
/// The handler that the program had, and its flags.
static EARLIER: OnceLock<(libc::sighandler_t, c_int)> = OnceLock::new();

thread_local! {
    /// The start and the length of the mapping that this thread watches. A fault takes it.
    static WATCHED: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a valid record. These are plain system calls, which a handler may make.
    // `watch` has the right to replace its range, the message lives for ever, and the earlier
    // handler is called with the type that its flags name.
    unsafe {
        let at = (*info).si_addr().addr();
        if let Some((start, len)) =
            WATCHED.get().filter(|&(start, len)| at.wrapping_sub(start) < len)
        {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE | libc::MAP_FIXED;
            let access = libc::PROT_READ | libc::PROT_WRITE;
            if libc::mmap(start as *mut c_void, len, access, flags, -1, 0) != libc::MAP_FAILED {
                return WATCHED.set(None);
            }
        }
        if let Some((message, status)) = FAREWELL.get() {
            libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
            libc::_exit((*status).into());
        }
        match EARLIER.get().copied().unwrap_or((libc::SIG_DFL, 0)) {
            (libc::SIG_DFL | libc::SIG_IGN, _) => {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
            (earlier, flags) if flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, Handler>(earlier)(signal, info, context);
            }
            (earlier, _) => std::mem::transmute::<usize, extern "C" fn(c_int)>(earlier)(signal),
        }
    }
}

/// Installs the handler. It passes what is not ours on to the one that it first replaced.
pub fn install() -> io::Result<()> {
    // SAFETY: zeros are a valid `sigaction`, and the handler has the type that the flags name.
    unsafe {
        let [mut new, mut old] = std::mem::zeroed::<[libc::sigaction; 2]>();
        new.sa_sigaction = handle as Handler as libc::sighandler_t;
        new.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        if libc::sigaction(libc::SIGBUS, &new, &mut old) != 0 {
            return Err(io::Error::last_os_error());
        }
        if old.sa_sigaction != new.sa_sigaction {
            EARLIER.get_or_init(|| (old.sa_sigaction, old.sa_flags));
        }
    }
    Ok(())
}

/// Runs `access`. If it faults in `range`, all of that becomes blank memory, in which it runs to its
/// end, and the result is `None`.
///
/// # Safety
///
/// The range is a mapping of the caller's, which no other thread uses and no reference points into.
pub unsafe fn watch<T>(range: Range<usize>, access: impl FnOnce() -> T) -> Option<T> {
    WATCHED.set(Some((range.start, range.len())));
    compiler_fence(SeqCst);
    let result = access();
    compiler_fence(SeqCst);
    WATCHED.take().map(|_| result)
}

/// From now on, SIGBUS makes the process write `message` to standard error and exit with `status`. To a
/// pool that is a crash like any other.
///
/// The kernel sends that signal for a mapped page that it cannot supply: the file was cut short, a sector
/// is unreadable, or a hole needs space on a full file system. This replaces any handler that the program
/// has. Only the first call's message counts.
pub fn exit_on_bus_error(message: &str, status: u8) -> io::Result<()> {
    FAREWELL.get_or_init(|| (message.as_bytes().into(), status));
    install()
}
