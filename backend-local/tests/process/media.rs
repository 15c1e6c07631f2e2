//! What is claimed of a medium. Those that need a mount are tried by `verify/vm/run`.

use std::fs;
use std::io::ErrorKind;
use std::process::Command;

use mtx_backend_local::{FileOptions, Method};
use mtx_core::{Guarantees, Persist};

use crate::support::*;

#[test]
fn tmpfs_survives_only_a_kill() {
    let place = Place::under(MEMORY);
    let mut claims = vec![create(&place.path).backend().guarantees()];
    for method in [Method::Auto, Method::Msync, Method::None] {
        for options in [false, true].map(|read_only| FileOptions::new().read_only(read_only)) {
            claims.push(options.method(method).open(&place.path).unwrap().guarantees());
            claims.push(options.method(method).open_shared(&place.path).unwrap().guarantees());
        }
    }
    for claim in claims {
        assert!(claim.contains(Guarantees::SURVIVES_KILL));
        assert!(!claim.contains(Guarantees::SURVIVES_POWER_LOSS));
    }
}

#[test]
#[ignore = "mounts an overlay: verify/vm/run runs it"]
fn a_reader_notices_a_copy_up() {
    let place = Place::under("/tmp");
    let run = |script: &str| {
        let status = Command::new("sh").args(["-c", script]).current_dir(place.beside("")).status();
        assert!(status.unwrap().success(), "{script}");
    };
    for folder in ["lower", "upper", "work", "all"] {
        fs::create_dir(place.beside(folder)).unwrap();
    }
    create(&place.beside("lower/pool")).close().unwrap();
    run("mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none all");

    let path = place.beside("all/pool");
    let open = || Shared::open(FileOptions::new().read_only(true).open_shared(&path).unwrap());
    let mut reader = open().unwrap();
    assert_eq!(reader.read(tries(0)).unwrap().len().unwrap(), 1);
    share(&path).write(tries(0)).unwrap().insert(2, 2).unwrap();
    assert_eq!(io_error(reader.read(tries(0))).kind(), ErrorKind::StaleNetworkFileHandle);

    // A reader of the upper file is not mistaken for one that was left behind.
    reader = open().unwrap();
    share(&path).write(tries(0)).unwrap().insert(3, 3).unwrap();
    assert_eq!(reader.read(tries(0)).unwrap().len().unwrap(), 3);
    drop(reader);
    run("umount all");
}
