//! The library's tests, in one program so that each instantiation of a map is compiled once.

mod aftermath;
mod btree;
mod btree_mutants;
mod commits;
mod conformance;
mod coverage;
mod crashes;
mod damage;
mod damage_campaign;
mod exactly_once;
mod explorer;
mod golden;
mod layers;
mod limits;
mod linearizable;
mod model;
mod mutants;
mod panics;
mod samples;
mod simulator;
mod snapshot_limits;
mod snapshots;
mod support;
mod surprises;
mod threads;
mod transactions;
