//! `serve`: the agent.

use std::path::Path;
use std::time::Duration;

use mtx_backend_rdma::{Policy, Server};
use mtx_core::format::Header;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::args::Common;
use crate::failure::{Failure, Outcome};
use crate::output::{Output, notice};

pub fn policy(
    token: Option<&str>,
    read_token: Option<&str>,
    lease: Duration,
    max_clients: u16,
) -> Outcome<Policy> {
    if [token, read_token].into_iter().flatten().any(|token| !(1..=1024).contains(&token.len())) {
        return Err(Failure::Usage("a token has 1 to 1024 bytes".into()));
    }
    if lease < Duration::from_millis(100) {
        return Err(Failure::Usage("a lease is at least 0.1 seconds".into()));
    }
    let policy = Policy::default().lease(lease).max_clients(max_clients.into());
    Ok(read_token
        .into_iter()
        .fold(token.into_iter().fold(policy, Policy::token), Policy::read_token))
}

pub fn run(
    pool: &Path,
    listen: &str,
    policy: Policy,
    grow_up_to: Option<u64>,
    common: &Common,
    output: &mut Output,
) -> Outcome {
    let file = common.file().grow_up_to(grow_up_to.unwrap_or(0)).open(pool)?;
    Header::read(&file)?;
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    let server = Server::bind(file, listen, common.transport, policy)
        .map_err(|error| Failure::from(error).at(listen))?;
    let stopper = server.stopper();
    std::thread::spawn(move || signals.forever().for_each(|_| stopper.stop()));
    if server.is_one_sided() {
        notice("writers get one-sided access");
    }
    output.line(format_args!("listening on {}", server.local_addr()?))?;
    output.flush()?;
    Ok(server.run()?)
}
