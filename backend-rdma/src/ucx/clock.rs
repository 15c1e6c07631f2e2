//! The clock of a client's lease.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// The time since a fixed moment. Unlike an `Instant`, it runs on while the machine is suspended, as
/// the lease does at the agent.
pub fn now() -> Duration {
    #[cfg(target_os = "linux")]
    let clock = ClockId::Boottime;
    #[cfg(not(target_os = "linux"))]
    let clock = ClockId::Monotonic;
    clock_gettime(clock).try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    /// In a time namespace, the machine looks as if it had slept for a year.
    #[test]
    #[ignore = "needs root, and unshare of the package util-linux"]
    fn time_asleep_counts() {
        const YEAR: u64 = 365 * 86_400;
        if std::env::var_os("MTX_SLEPT").is_some() {
            return assert!(super::now().as_secs() >= YEAR);
        }
        let mut again = Command::new("unshare");
        again.args(["--fork", "--time", "--boottime", &YEAR.to_string()]);
        again.arg(std::env::current_exe().unwrap()).args(["--ignored", "time_asleep_counts"]);
        let output = again.env("MTX_SLEPT", "1").output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
    }
}
