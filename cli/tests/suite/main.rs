//! The command, run as users run it.

mod commands;
mod files;
mod input;
mod processes;
mod served;
mod support;
mod tables;
