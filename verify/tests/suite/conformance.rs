//! All our backends pass the conformance suite, and broken ones do not.

use std::cell::RefCell;

use mtx_backend_local::{CacheFlush, FileOptions, Method, Region, Uncached};
use mtx_backend_rdma::{Agent, InProcess, Policy, RemoteOptions, Server, Transport};
use mtx_core::lock::Mode;
use mtx_core::{Map, Persist, Share, Tree};
use mtx_verify::conformance::{check, check_durability};
use mtx_verify::{Sim, SimError};

use crate::support::{Hook, Hooked};

#[test]
fn the_simulator() {
    check(&mut Sim::new(100_003)).unwrap();
    check_durability(Sim::new(4096), |memory| Ok(memory.power_cut().image(&[]))).unwrap();
}

#[test]
fn raw_regions() {
    let mut bytes = vec![0; 8192];
    let start = bytes.as_ptr().align_offset(64);
    assert!(Region::new(&mut bytes[start + 1..], Uncached).is_err());
    check(&mut Region::new(&mut bytes[start..], Uncached).unwrap()).unwrap();
    if let Some(flush) = CacheFlush::new(Method::Auto) {
        check(&mut Region::new(&mut bytes[start..], flush).unwrap()).unwrap();
    }
}

#[test]
fn files_with_every_method() {
    let folder = tempfile::tempdir().unwrap();
    for &method in Method::ALL {
        let (path, options) =
            (folder.path().join(method.name()), FileOptions::new().method(method));
        let created = options.create(&path, 70_001, Ok);
        assert_eq!(created.is_ok(), method.is_available());
        let Ok(mut file) = created else { continue };
        check(&mut file).unwrap();
        drop(file);
        let mut shared = options.open_shared(&path).unwrap();
        shared.lock(Mode::Write, &mut || false).unwrap();
        check(&mut shared).unwrap();
        drop(shared);
        let reopen = |file| {
            drop(file);
            Ok(options.open(&path)?)
        };
        check_durability(options.open(&path).unwrap(), reopen).unwrap();
    }
}

#[test]
fn remote_pools_in_process() {
    for (one_sided, cache) in [(false, 0), (false, 1 << 20), (true, 0), (true, 3000)] {
        let agent = RefCell::new(Agent::new(Sim::new(100_003), Policy::default()));
        let connect = || {
            let mut remote = RemoteOptions::new()
                .cache_bytes(cache)
                .over(InProcess::connect(&agent, one_sided)?)?;
            remote.lock(Mode::Write, &mut || false)?;
            Ok(remote)
        };
        check(&mut connect().unwrap()).unwrap();
        let reconnect = |remote| {
            drop(remote);
            connect()
        };
        check_durability(connect().unwrap(), reconnect).unwrap();
    }
}

#[test]
#[ignore = "needs the package libucx0"]
fn remote_pools_over_ucx() {
    for transport in [Transport::Tcp, Transport::SharedMemory] {
        let folder = tempfile::tempdir().unwrap();
        let file = FileOptions::new().create(folder.path().join("pool"), 100_003, Ok).unwrap();
        let server = Server::bind(file, "127.0.0.1:0", transport, Policy::default()).unwrap();
        let (address, stopper) = (server.local_addr().unwrap(), server.stopper());
        let serving = std::thread::spawn(|| server.run());
        let mut remote = RemoteOptions::new().transport(transport).connect(address).unwrap();
        remote.lock(Mode::Write, &mut || false).unwrap();
        check(&mut remote).unwrap();
        stopper.stop();
        serving.join().unwrap().unwrap();
        assert!(Map::<_, u64, u64>::create(remote, Tree::Avl).is_err());
    }
}

#[test]
fn broken_backends_fail() {
    struct Wraps;
    impl Hook for Wraps {
        fn write(&mut self, memory: &mut Sim, offset: u64, data: &[u8]) -> Result<(), SimError> {
            memory.write(u64::from(offset as u32), data)
        }
    }
    assert!(
        check(&mut Hooked(&mut Sim::new(4096), &mut Wraps))
            .unwrap_err()
            .to_string()
            .contains("must fail")
    );

    struct Lazy;
    impl Hook for Lazy {
        fn persist(
            &mut self,
            _: &mut Sim,
            _: &'static std::panic::Location<'static>,
        ) -> Result<(), SimError> {
            Ok(())
        }
    }
    let (mut memory, mut hook) = (Sim::new(4096), Lazy);
    let result = check_durability(Hooked(&mut memory, &mut hook), |backend| {
        *backend.0 = backend.0.power_cut().image(&[]);
        Ok(backend)
    });
    assert!(result.unwrap_err().to_string().contains("after a restart"));
}
