//! A new file taking an old one's place.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};

use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetFileSecurityW, OWNER_SECURITY_INFORMATION, SetFileSecurityW,
};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, DELETE, FILE_RENAME_INFO, FileRenameInfo,
    GetFileInformationByHandle, SetFileInformationByHandle,
};

fn wide(path: &Path) -> Vec<u16> {
    path.as_os_str().encode_wide().chain([0]).collect()
}

fn checked(done: i32) -> io::Result<()> {
    if done == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Gives the new file the old one's permissions, and its owner if this user may.
pub fn inherit(_: &File, old: &File, paths: [&Path; 2]) -> io::Result<()> {
    let (mut facts, [new, path]) = (BY_HANDLE_FILE_INFORMATION::default(), paths.map(wide));
    // SAFETY: the handle is open, and the call fills in one such structure.
    checked(unsafe { GetFileInformationByHandle(old.as_raw_handle(), &raw mut facts) })?;
    if facts.nNumberOfLinks > 1 {
        let message =
            "the file has other names, which would keep the old pool; remove those hard links";
        return Err(io::Error::new(io::ErrorKind::Unsupported, message));
    }
    // A list of permissions has at most 64 KiB.
    let (mut security, mut needed) = (vec![0_u32; 1 << 15], 0);
    let (size, security) = (size_of_val(&security[..]) as u32, security.as_mut_ptr().cast());
    let both = DACL_SECURITY_INFORMATION | OWNER_SECURITY_INFORMATION;
    // SAFETY: both names end with a zero, and the buffer is aligned and has the size that is given.
    unsafe {
        checked(GetFileSecurityW(path.as_ptr(), both, security, size, &raw mut needed))?;
        checked(SetFileSecurityW(new.as_ptr(), both, security)).or_else(|_| {
            checked(SetFileSecurityW(new.as_ptr(), DACL_SECURITY_INFORMATION, security))
        })
    }
}

pub fn waiting_place(_: &File, path: &Path) -> io::Result<PathBuf> {
    let mut waiting = path.to_owned();
    waiting.as_mut_os_string().push(".mtx-new");
    Ok(waiting)
}

/// Closes the `old` file and its `holder`, and renames `from` to `path`. That fails if anyone has it open.
pub fn take_place<H>(from: &Path, path: &Path, old: File, holder: H) -> io::Result<()> {
    drop((old, holder));
    rename(from, path, true)
}

/// Renames a file that is open, which Wine's `MoveFileExW` refuses.
fn rename(from: &Path, to: &Path, replace: bool) -> io::Result<()> {
    let (file, name) =
        (OpenOptions::new().access_mode(DELETE).open(from)?, wide(&std::path::absolute(to)?));
    let mut buffer = vec![0_u64; (size_of::<FILE_RENAME_INFO>() + 2 * name.len()).div_ceil(8)];
    let (size, request) =
        (size_of_val(&buffer[..]) as u32, buffer.as_mut_ptr().cast::<FILE_RENAME_INFO>());
    // SAFETY: the buffer is aligned and zeroed, and has room for the structure with the name at its end.
    checked(unsafe {
        (*request).Anonymous.ReplaceIfExists = replace;
        (*request).FileNameLength = 2 * (name.len() as u32 - 1);
        (&raw mut (*request).FileName).cast::<u16>().copy_from(name.as_ptr(), name.len());
        SetFileInformationByHandle(file.as_raw_handle(), FileRenameInfo, request.cast(), size)
    })
}

/// Gives a file the name `path`, unless another has it.
pub fn take_free_place(from: &Path, path: &Path) -> io::Result<()> {
    rename(from, path, false)
}
