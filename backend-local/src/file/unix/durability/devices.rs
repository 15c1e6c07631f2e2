//! What sysfs says of the memory behind a device.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

/// Judges the file behind a loop device.
type Backing<'a> = &'a dyn Fn(&Path) -> Option<bool>;

/// Where sysfs is mounted. Its methods give `None` for what they cannot find out.
pub struct Sysfs<'a>(pub &'a Path);

impl Sysfs<'_> {
    /// Only an NVDIMM region is persistent: HBM and CXL RAM have none above them. The host of a
    /// virtio region syncs it on request, which a cache flush is not.
    pub fn dax_keeps(&self, number: u64) -> Option<bool> {
        let device = self.device("char", number)?;
        Some(region_keeps(&device)? && !device.ancestors().any(|at| is_named(at, "virtio")))
    }

    pub fn block_keeps(&self, number: u64, backing: Backing<'_>) -> Option<bool> {
        disk_keeps(&self.device("block", number)?, backing)
    }

    /// A btrfs is mounted by one of its devices, and may have more.
    pub fn btrfs_keeps(&self, source: &Path, backing: Backing<'_>) -> Option<bool> {
        let source = source.canonicalize().unwrap_or_else(|_| source.to_owned());
        let (name, systems) = (source.file_name()?, fs::read_dir(self.0.join("fs/btrfs")).ok()?);
        let mut lists = systems.flatten().map(|system| system.path().join("devices"));
        all_keep(&lists.find(|list| list.join(name).exists())?, backing)
    }

    fn device(&self, class: &str, number: u64) -> Option<PathBuf> {
        let link = format!("dev/{class}/{}:{}", major(number), minor(number));
        self.0.join(link).canonicalize().ok()
    }
}

fn disk_keeps(device: &Path, backing: Backing<'_>) -> Option<bool> {
    let disk = if device.join("partition").exists() { device.parent()? } else { device };
    if ["ram", "zram", "nullb"].iter().any(|prefix| is_named(disk, prefix)) {
        Some(false)
    } else if is_named(disk, "pmem") {
        region_keeps(disk)
    } else if is_named(disk, "loop") {
        backing(Path::new(&attribute(disk, "loop/backing_file")?))
    } else if disk.join("slaves").exists() {
        all_keep(&disk.join("slaves"), backing)
    } else {
        Some(true)
    }
}

/// Judges each device that `list` has a link to.
fn all_keep(list: &Path, backing: Backing<'_>) -> Option<bool> {
    fs::read_dir(list).ok()?.try_fold(true, |so_far, link| {
        Some(so_far && disk_keeps(&link.ok()?.path().canonicalize().ok()?, backing)?)
    })
}

/// A region's type is `nd_pmem` or `nd_volatile`. Those of the `e820` bus are `nd_pmem` even when
/// they are plain RAM that `memmap=` set aside.
fn region_keeps(device: &Path) -> Option<bool> {
    let region = device.ancestors().find(|at| is_named(at, "region"))?;
    let legacy = region.ancestors().any(|at| is_named(at, "e820_pmem"));
    Some(attribute(region, "devtype")? == "nd_pmem" && !legacy)
}

fn is_named(device: &Path, prefix: &str) -> bool {
    device.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
}

fn attribute(device: &Path, name: &str) -> Option<String> {
    Some(fs::read_to_string(device.join(name)).ok()?.trim_end_matches('\n').to_owned())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    /// Judges `device` in a sysfs that also has `files`, where a text of `->x` is a link to `x`.
    fn keeps(class: &str, device: &str, files: &[(&str, &str)]) -> bool {
        let root = tempfile::tempdir().unwrap();
        let (number, link) = (format!("dev/{class}/9:1"), format!("->{device}"));
        for (name, text) in [(&*number, &*link)].iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            match text.strip_prefix("->").map(|to| root.path().join(to)) {
                Some(to) => fs::create_dir_all(&to).and_then(|()| symlink(to, path)).unwrap(),
                None => fs::write(path, format!("{text}\n")).unwrap(),
            }
        }
        let (sysfs, number) = (Sysfs(root.path()), rustix::fs::makedev(9, 1));
        let verdict = match class {
            "char" => sysfs.dax_keeps(number),
            _ => sysfs.block_keeps(number, &|file| Some(file == Path::new("/disk/image"))),
        };
        verdict.unwrap_or(false)
    }

    #[test]
    fn only_a_persistent_region_keeps_dax_memory() {
        for (region, kind, device, file_system) in [
            ("ACPI0012:00/ndbus0/region1", "nd_pmem", true, true),
            ("ACPI0017:00/root0/nvdimm-bridge0/ndbus0/region1", "nd_pmem", true, true),
            ("ACPI0012:00/ndbus0/region1", "nd_volatile", false, false),
            ("ACPI0017:00/root0/decoder0.0/region1", "cxl_region", false, false),
            ("platform/e820_pmem/ndbus0/region1", "nd_pmem", false, false),
            ("pci0000:00/virtio2/ndbus0/region1", "nd_pmem", false, true),
        ] {
            let files = [(&*format!("{region}/devtype"), kind)];
            assert_eq!(keeps("char", &format!("{region}/dax1.0/dax1.0"), &files), device);
            assert_eq!(
                keeps("block", &format!("{region}/pfn1.0/block/pmem1"), &files),
                file_system
            );
        }
        assert!(!keeps("char", "platform/hmem.0/dax0.0", &[]));
    }

    #[test]
    fn a_disk_is_as_durable_as_what_it_is_made_of() {
        assert!(keeps("block", "block/sda/sda1", &[("block/sda/sda1/partition", "1")]));
        assert!(!keeps("block", "block/ram0/ram0p1", &[("block/ram0/ram0p1/partition", "1")]));
        assert!(!keeps("block", "block/zram0", &[]));
        let (disk, ram) = (("dm-0/slaves/sda", "->sda"), ("dm-0/slaves/ram0", "->ram0"));
        assert!(keeps("block", "dm-0", &[disk]));
        assert!(!keeps("block", "dm-0", &[disk, ram]));
        assert!(keeps("block", "loop0", &[("loop0/loop/backing_file", "/disk/image")]));
        assert!(!keeps("block", "loop0", &[("loop0/loop/backing_file", "/memory/image")]));
    }
}
