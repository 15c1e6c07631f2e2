//! Reading the text of `/proc/self/mountinfo`.

use std::path::PathBuf;

pub struct Mount<'a> {
    pub kind: &'a str,
    source: &'a str,
    options: &'a str,
}

impl<'a> Mount<'a> {
    pub fn find(mountinfo: &'a str, id: &str) -> Option<Self> {
        let line = mountinfo.lines().find(|line| line.split(' ').next() == Some(id))?;
        let mut fields = line.split_once(" - ")?.1.split(' ');
        Some(Self { kind: fields.next()?, source: fields.next()?, options: fields.next()? })
    }

    /// Whether it was told to let `fsync` return before the data is safe.
    pub fn skips_syncs(&self) -> bool {
        self.options.split(',').any(|option| {
            let value = option.rsplit('=').next();
            matches!(option, "volatile" | "fsync=volatile" | "barrier=0" | "nostrictsync")
                || value == Some("nobarrier")
        })
    }

    pub fn source(&self) -> PathBuf {
        unescape(self.source).into()
    }

    pub fn upper(&self) -> Option<PathBuf> {
        self.values("upperdir=").next().map(|path| path.replace("\\,", ",").into())
    }

    pub fn lowers(&self) -> Vec<PathBuf> {
        let mut lowers = Vec::new();
        for list in self.values("lowerdir=") {
            lowers.extend(list.split(':').filter(|path| !path.is_empty()).map(PathBuf::from));
        }
        lowers.extend(self.values("lowerdir+=").chain(self.values("datadir+=")).map(PathBuf::from));
        lowers
    }

    fn values(&self, key: &str) -> impl Iterator<Item = String> {
        self.options.split(',').filter_map(move |option| option.strip_prefix(key)).map(unescape)
    }
}

/// The kernel writes a separator within a field as a backslash and three octal digits.
fn unescape(field: &str) -> String {
    let mut parts = field.split('\\');
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.get(..3).and_then(|digits| u8::from_str_radix(digits, 8).ok()) {
            Some(byte) => text.extend([char::from(byte)].into_iter().chain(part[3..].chars())),
            None => text.extend(["\\", part]),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "\
7 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw
70 7 0:40 / /a rw - overlay none rw,lowerdir=/l:/m::/d,upperdir=/my\\040volatile,workdir=/w
71 7 0:41 / /b rw - overlay none rw,lowerdir+=/l,upperdir=/u,workdir=/w,volatile
72 7 0:42 / /c rw - overlay none rw,lowerdir=/l,upperdir=/u,workdir=/w,fsync=volatile
73 7 8:2 / /d rw - ext4 /dev/sda2 rw,nobarrier";

    #[test]
    fn options_that_skip_syncs_are_found() {
        let skips = |id| Mount::find(TEXT, id).map(|mount| mount.skips_syncs());
        assert_eq!(["7", "70"].map(skips), [Some(false); 2]);
        assert_eq!(["71", "72", "73"].map(skips), [Some(true); 3]);
        assert_eq!(skips("1"), None);
    }

    #[test]
    fn an_overlay_names_its_layers() {
        let mount = Mount::find(TEXT, "70").unwrap();
        assert_eq!(mount.upper(), Some("/my volatile".into()));
        assert_eq!(mount.lowers(), ["/l", "/m", "/d"].map(PathBuf::from));
        assert_eq!(Mount::find(TEXT, "71").unwrap().lowers(), [PathBuf::from("/l")]);
    }
}
