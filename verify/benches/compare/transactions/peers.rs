//! The other stores: redb in this process, and LMDB and SQLite through `peer.c`.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use mtx_verify::{Verdict, ensure};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Store, timed};

const ROWS: TableDefinition<u64, &[u8]> = TableDefinition::new("rows");

impl Store for Database {
    fn update(&mut self, keys: &[u64], size: usize, value: Option<&[u8]>) -> Verdict<f64> {
        timed(|| {
            for keys in keys.chunks(size) {
                let transaction = self.begin_write()?;
                let mut table = transaction.open_table(ROWS)?;
                for key in keys {
                    match value {
                        Some(value) => _ = table.insert(key, value)?,
                        None => ensure!(table.remove(key)?.is_some(), "redb lost a key"),
                    }
                }
                drop(table);
                transaction.commit()?;
            }
            Ok(())
        })
    }

    fn read(&mut self, keys: &[u64], first: u8) -> Verdict<f64> {
        timed(|| {
            let table = self.begin_read()?.open_table(ROWS)?;
            for key in keys {
                let entry = table.get(key)?.ok_or("redb lost a key")?;
                ensure!(entry.value()[0] == first, "redb gave a wrong value");
            }
            Ok(())
        })
    }
}

/// Compiles `peer.c` in `folder`, and returns the program.
pub fn compile(folder: &Path) -> Verdict<PathBuf> {
    std::fs::write(folder.join("peer.c"), include_str!("peer.c"))?;
    let flags = ["-O2", "-o", "peer", "peer.c", "-llmdb", "-lsqlite3"];
    let compiled = Command::new("cc").args(flags).current_dir(folder).status()?.success();
    ensure!(compiled, "this case needs the packages liblmdb-dev and libsqlite3-dev");
    Ok(folder.join("peer"))
}

/// A running `peer.c`. It keeps its store open, so its caches stay as warm as the others'.
pub struct InC(Child);

impl InC {
    pub fn start(program: &Path, peer: &str, path: &Path) -> Verdict<Self> {
        let mut command = Command::new(program);
        command.arg(peer).arg(path).stdin(Stdio::piped()).stdout(Stdio::piped());
        Ok(Self(command.spawn()?))
    }

    /// Sends a `struct request` and its keys, and returns the answer.
    fn ask(&mut self, keys: &[u64], size: usize, value_bytes: usize, byte: u8) -> Verdict<f64> {
        let request = [keys.len() as u64, size as u64, value_bytes as u64, byte.into()];
        let input = self.0.stdin.as_mut().ok_or("the peer has no input")?;
        input.write_all(bytemuck::cast_slice(&request))?;
        input.write_all(bytemuck::cast_slice(keys))?;
        let output = self.0.stdout.as_mut().ok_or("the peer has no output")?;
        let answer = BufReader::new(output).lines().next().ok_or("the peer failed")??;
        Ok(answer.parse()?)
    }
}

impl Store for InC {
    fn update(&mut self, keys: &[u64], size: usize, value: Option<&[u8]>) -> Verdict<f64> {
        match value {
            Some(value) => self.ask(keys, size, value.len(), value[0]),
            None => self.ask(keys, size, 0, 0),
        }
    }

    fn read(&mut self, keys: &[u64], first: u8) -> Verdict<f64> {
        self.ask(keys, 0, 0, first)
    }
}

impl Drop for InC {
    fn drop(&mut self) {
        // Waiting closes the peer's input, which ends it. A failure has been reported by `ask`.
        let _ = self.0.wait();
    }
}
