//! The `mtx` command. `docs/command.md` is its manual.
#![forbid(unsafe_code)]

mod args;
mod backend;
mod commands;
mod failure;
mod input;
mod kind;
mod output;
mod schema;
mod store;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let args::Cli { command, common } = args::Cli::parse();
    let mut output = output::Output::new();
    let outcome = commands::run(command, &common, &mut output);
    match outcome.and(output.flush()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.message().into_iter().for_each(output::notice);
            failure.status().into()
        }
    }
}
