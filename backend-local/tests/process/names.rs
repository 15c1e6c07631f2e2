//! A pool's file that is deleted, replaced or moved while it is open.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::Path;

use mtx_backend_local::FileOptions;
use rustix::fs::{MemfdFlags, memfd_create};

use crate::support::*;

type Accident = fn(&Place) -> io::Result<()>;

fn replace(place: &Place) -> io::Result<()> {
    fs::copy(&place.path, place.beside("copy"))?;
    fs::rename(place.beside("copy"), &place.path)
}

fn move_away(place: &Place) -> io::Result<()> {
    fs::rename(&place.path, place.beside("moved"))
}

const LOSSES: [(&str, Accident); 6] = [
    ("deleted", |place| fs::remove_file(&place.path)),
    ("deleted", |place| fs::remove_dir_all(place.path.parent().unwrap())),
    ("deleted", |place| move_away(place).and(fs::remove_file(place.beside("moved")))),
    ("deleted", |place| {
        fs::hard_link(&place.path, place.beside("link")).and(fs::remove_file(&place.path))
    }),
    ("replaced", replace),
    ("replaced", |place| move_away(place).and(fs::write(&place.path, "other"))),
];

#[track_caller]
fn assert_reports(error: io::Error, fate: &str) {
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains(fate), "{error}");
}

#[test]
fn close_reports_a_lost_file() {
    for (fate, accident) in LOSSES {
        let (new, old) = (Place::under(DISK), Place::with_pool());
        for (map, place) in [(create(&new.path), &new), (open(&old.path), &old)] {
            accident(place).unwrap();
            assert_reports(io_error(map.close()), fate);
        }
    }
}

#[test]
fn each_lock_reports_a_lost_file() {
    for (fate, accident) in LOSSES {
        let place = Place::with_pool();
        let read_only = FileOptions::new().read_only(true).open_shared(&place.path).unwrap();
        let (mut client, mut reader) = (share(&place.path), Shared::open(read_only).unwrap());
        client.write(tries(0)).unwrap().insert(2, 2).unwrap();
        accident(&place).unwrap();
        for _ in 0..2 {
            assert_reports(io_error(client.write(tries(0))), fate);
            assert_reports(io_error(client.read(tries(0))), fate);
            assert_reports(io_error(reader.read(tries(0))), fate);
        }
    }
}

#[test]
fn a_file_that_goes_during_the_wait_is_reported() {
    let place = Place::with_pool();
    let (mut holder, mut waiter) = (share(&place.path), share(&place.path));
    let mut guard = Some(holder.write(tries(0)).unwrap());
    let wait = || guard.take().is_some() && replace(&place).is_ok();
    assert_reports(io_error(waiter.write(wait)), "replaced");
}

#[test]
fn a_moved_file_has_lost_nothing() {
    let place = Place::under(DISK);
    let mut map = create(&place.path);
    move_away(&place).unwrap();
    map.insert(2, 2).and(map.close()).unwrap();

    let mut client = share(&place.beside("moved"));
    fs::rename(place.beside("moved"), &place.path).unwrap();
    client.write(tries(0)).unwrap().insert(3, 3).unwrap();
    drop(client);
    assert_eq!(keys(&place.path), [1, 2, 3]);
}

#[test]
fn a_symbolic_link_is_followed_as_the_next_program_would() {
    let (place, other) = (Place::with_pool(), Place::with_pool());
    let link = place.beside("link");
    symlink(&place.path, &link).unwrap();
    let mut client = share(&link);
    assert!(!is_locked(&mut client));
    fs::remove_file(&link).unwrap();
    assert!(!is_locked(&mut client));
    symlink(&other.path, &link).unwrap();
    assert_reports(io_error(client.write(tries(0))), "replaced");
}

fn by_number(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

isolated! {
    fn a_change_of_folder_is_no_loss() {
        let (place, other) = (Place::under(DISK), Place::with_pool());
        std::env::set_current_dir(place.beside("")).unwrap();
        let (kept, lost) = (create(Path::new("pool")), create(Path::new("lost")));
        std::env::set_current_dir(other.beside("")).unwrap();
        fs::remove_file(place.beside("lost")).unwrap();
        kept.close().unwrap();
        assert_reports(io_error(lost.close()), "deleted");
    }

    fn a_reused_descriptor_is_no_loss() {
        let place = Place::with_pool();
        let file = File::open(&place.path).unwrap();
        let (mut client, number) = (share(by_number(&file).as_ref()), file.as_raw_fd());
        drop(file);
        let other = File::open("/dev/null").unwrap();
        assert_eq!(other.as_raw_fd(), number);
        assert!(!is_locked(&mut client));
        fs::remove_file(&place.path).unwrap();
        assert_reports(io_error(client.write(tries(0))), "deleted");
    }

    fn a_memfd_has_no_name_to_lose() {
        let place = Place::with_pool();
        let mut file = File::from(memfd_create("pool", MemfdFlags::CLOEXEC).unwrap());
        io::copy(&mut File::open(&place.path).unwrap(), &mut file).unwrap();
        symlink(by_number(&file), place.beside("link")).unwrap();
        let clients = [share(by_number(&file).as_ref()), share(&place.beside("link"))];
        drop(file);
        for mut client in clients {
            client.write(tries(0)).unwrap().insert(2, 2).unwrap();
        }
    }
}

#[test]
fn an_empty_file_is_taken_with_its_permissions() {
    use std::os::unix::fs::PermissionsExt;

    let place = Place::under(DISK);
    let empty = tempfile::NamedTempFile::new_in(place.beside("")).unwrap();
    let too_small = mtx_backend_local::open_or_create::<Numbers>(empty.path(), 512);
    assert!(matches!(too_small, Err(mtx_core::Error::TooSmall { .. })));
    assert_eq!(empty.path().metadata().unwrap().len(), 0);

    create(empty.path()).close().unwrap();
    assert_eq!(keys(empty.path()), [1]);
    assert_eq!(empty.path().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::read_dir(place.beside("")).unwrap().count(), 1);
}
