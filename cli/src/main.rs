//! The `mtx` command. `docs/command.md` is its manual.
#![forbid(unsafe_code)]

mod args;
mod backend;
mod commands;
mod failure;
mod fixed;
mod input;
mod kind;
mod os;
mod output;
mod rows;
mod schema;
mod spool;
mod store;

use std::process::ExitCode;

use clap::Parser;

const BUS_ERROR: &str = "mtx: a part of the pool cannot be read or written: its file was cut short, \
                         its disk is failing, or it has holes and its file system is full\n";

fn main() -> ExitCode {
    let args::Cli { command, common } = args::Cli::parse();
    let run = || -> failure::Outcome {
        mtx_backend_local::exit_on_bus_error(BUS_ERROR, 4)?;
        let mut output = output::Output::new()?;
        commands::run(command, &common, &mut output).and(output.flush())
    };
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.message().into_iter().for_each(output::notice);
            failure.status().into()
        }
    }
}
