//! The C interface. `mtx.h` is made from these files, and states the rules for all pointers.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

mod custom;
mod entries;
mod exceptions;
mod explore;
mod guard;
mod map;
mod medium;
mod numbers;
mod open;
mod pointers;
mod reader;
mod session;
mod sim;
mod status;
mod transactions;
