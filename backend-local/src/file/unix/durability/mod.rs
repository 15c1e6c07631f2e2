//! Whether what was synced or flushed outlives a power cut. What cannot be shown to does not count.

mod devices;
mod mounts;

use std::fs::{self, File, OpenOptions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use devices::Sysfs;
use mounts::Mount;

/// File systems with no block device of their own, whose `fsync` reaches stable storage.
const WITHOUT_DEVICE: [&str; 10] =
    ["nfs", "nfs4", "cifs", "smb3", "ceph", "lustre", "gpfs", "zfs", "ubifs", "jffs2"];
/// More layers of overlays and loop devices than this are taken for a circle.
const LAYERS: u8 = 8;

/// Whether the medium under a file or DAX device keeps its contents without power.
pub fn outlives_power(file: &File, read_only: bool) -> bool {
    let mountinfo = fs::read("/proc/self/mountinfo").unwrap_or_default();
    let mountinfo = &String::from_utf8_lossy(&mountinfo);
    let machine = Machine { sysfs: Sysfs(Path::new("/sys")), mountinfo, read_only };
    machine.keeps(file, LAYERS).unwrap_or(false)
}

/// Its methods give `None` for what they cannot find out.
struct Machine<'a> {
    sysfs: Sysfs<'a>,
    mountinfo: &'a str,
    read_only: bool,
}

impl Machine<'_> {
    fn keeps(&self, file: &File, layers: u8) -> Option<bool> {
        let (metadata, layers) = (file.metadata().ok()?, layers.checked_sub(1)?);
        let backing = &|path: &Path| self.keeps(&locate(path)?, layers);
        if metadata.file_type().is_char_device() {
            return self.sysfs.dax_keeps(metadata.rdev());
        }
        if metadata.file_type().is_block_device() {
            return self.sysfs.block_keeps(metadata.rdev(), backing);
        }
        let mount = mount_id(file).and_then(|id| Mount::find(self.mountinfo, &id));
        if mount.as_ref().is_some_and(Mount::skips_syncs) {
            return Some(false);
        }
        match mount {
            Some(mount) if mount.kind == "overlay" => self.overlay_keeps(file, &mount, layers),
            Some(mount) if mount.kind == "btrfs" => {
                self.sysfs.btrfs_keeps(&mount.source(), backing)
            }
            _ if rustix::fs::major(metadata.dev()) != 0 => {
                self.sysfs.block_keeps(metadata.dev(), backing)
            }
            mount => Some(WITHOUT_DEVICE.contains(&mount?.kind)),
        }
    }

    /// Opening for writing copies a file to the upper layer. A reader may have it from any.
    fn overlay_keeps(&self, file: &File, mount: &Mount<'_>, layers: u8) -> Option<bool> {
        let upper = locate(&mount.upper()?)?;
        // The path is the one that the mounter used, and may lead elsewhere here. An overlay
        // reports the size of its real upper layer.
        let size = |file| rustix::fs::fstatvfs(file).ok().map(|fs| (fs.f_blocks, fs.f_frsize));
        let mut keeps = size(file)? == size(&upper)? && self.keeps(&upper, layers)?;
        if self.read_only {
            for lower in mount.lowers() {
                keeps &= self.keeps(&locate(&lower)?, layers)?;
            }
        }
        Some(keeps)
    }
}

/// Opens a path that the kernel reported, with no need of a right to read it.
fn locate(path: &Path) -> Option<File> {
    let path = Some(path).filter(|path| path.is_absolute())?;
    OpenOptions::new().read(true).custom_flags(libc::O_PATH).open(path).ok()
}

fn mount_id(file: &File) -> Option<String> {
    let info = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd())).ok()?;
    info.lines().find_map(|line| Some(line.strip_prefix("mnt_id:")?.trim().to_owned()))
}
