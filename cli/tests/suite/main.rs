//! The command, run as users run it.

mod admin;
mod commands;
mod files;
mod formats;
mod habits;
mod input;
mod processes;
mod served;
mod snapshots;
mod support;
mod tables;
mod types;
