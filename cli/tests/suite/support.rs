//! Runs `mtx` in a temporary folder.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub struct Folder(TempDir);

/// Splits at spaces, so a test's command reads as it would be typed.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(' ').map(|word| if word == "''" { "" } else { word })
}

impl Folder {
    /// In RAM where there is such a place, as most tests are not about the disk.
    pub fn new() -> Self {
        Self(tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap())
    }

    /// With a pool named `p`, created with these options.
    pub fn with_pool(options: &str) -> Self {
        let folder = Self::new();
        folder.ok(&format!("create p {options}"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        std::fs::read_dir(&self.0)
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mtx"));
        command
            .args(words(line))
            .current_dir(&self.0)
            .env("UCX_NET_DEVICES", "lo")
            .env_remove("MTX_TOKEN");
        command
    }

    /// The exit status, standard output and standard error.
    pub fn run(&self, line: &str) -> (i32, String, String) {
        let output = self.command(line).output().unwrap();
        let [data, messages] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        (
            output.status.code().unwrap_or_else(|| panic!("`{line}` died of a signal: {messages}")),
            data,
            messages,
        )
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let (status, data, messages) = self.run(line);
        assert_eq!(status, 0, "`{line}`: {messages}");
        data
    }

    #[track_caller]
    pub fn all(&self, lines: &[&str]) {
        for line in lines {
            self.ok(line);
        }
    }

    #[track_caller]
    pub fn fails(&self, line: &str, expected: i32, cause: &str) {
        let (status, data, messages) = self.run(line);
        assert!(
            status == expected && data.is_empty() && messages.contains(cause),
            "`{line}`: {status} {data} {messages}"
        );
    }

    pub fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    pub fn spawn(&self, line: &str) -> Running {
        Running::start(&mut self.command(line))
    }

    /// Starts an `apply` on `pool` that goes on until it is dropped, and stops it with the lock in hand.
    pub fn stopped_writer(&self, pool: &str, options: &str) -> Running {
        let mut writer = self.spawn(&format!("apply {pool} -{options}"));
        loop {
            writer.say(adds(1000, 1, 1).trim_end());
            writer.line().unwrap();
            writer.signal(Signal::STOP);
            if self.run(&format!("get {pool} 0 --timeout 0.3")).0 == 4 {
                return writer;
            }
            writer.signal(Signal::CONT);
            (1..1000).for_each(|_| drop(writer.line().unwrap()));
        }
    }
}

/// A process that is killed when this is dropped.
pub struct Running {
    pub child: Child,
    output: BufReader<ChildStdout>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child }
    }

    pub fn say(&mut self, line: &str) {
        self.child.stdin.as_ref().unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    /// Its next whole line, or `None` at the end.
    pub fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line.strip_suffix('\n').map(String::from)
    }

    /// Reads the rest of what `apply` acknowledges, and returns the last number.
    pub fn last_number(&mut self) -> Option<usize> {
        std::iter::from_fn(|| self.line()).last().map(|line| line.parse().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Its exit status, or `None` if a signal ended it.
    pub fn status(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A script for `apply` that adds `delta` to each of the keys below `keys` in turn.
pub fn adds(lines: usize, keys: usize, delta: usize) -> String {
    (0..lines).map(|line| format!("add {} {delta}\n", line % keys)).collect()
}

/// What `scan` prints if the keys below `keys` all have this value.
pub fn counters(keys: usize, value: usize) -> String {
    (0..keys).map(|key| format!("{key}\t{value}\n")).collect()
}
