//! The cause of a failure, in plain words.

mod experiments;
mod recovery;
mod writes;

use std::fmt;

use mtx_backend_sim::Site;

use super::lines::short;
use super::replay::{Call, Replay, bytes};
use super::story::{Detail, Teller};
use experiments::Finding;

/// A kind of mistake. It prints as the heading of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bug {
    /// A write was lost that a later write, or the model, took to be durable.
    MissingPersist,
    /// A crash between two writes does harm, and would not if they came the other way round.
    WrongOrder,
    /// A crash between two writes does harm, and putting the first one last is no cure.
    NotAtomic,
    /// A crash kept only a part of one write.
    TornWrite,
    /// Recovery goes wrong when it meets its own work, whole or half done.
    UnrepeatableRecovery,
    /// A life relied on a write that a killed one had left in the cache.
    UnflushedAfterKill,
}

impl fmt::Display for Bug {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::MissingPersist => "A missing `persist`",
            Self::WrongOrder => "Two writes in the wrong order",
            Self::NotAtomic => "An update that is not atomic",
            Self::TornWrite => "A torn write",
            Self::UnrepeatableRecovery => "A recovery that cannot be repeated",
            Self::UnflushedAfterKill => "A reliance on what a killed process never flushed",
        })
    }
}

/// The cause of a [`Failure`](super::Failure). The explorer has tested it, by running the same
/// lives on images in which the crash treated the blamed writes otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The kind of mistake.
    pub bug: Bug,
    /// The line of each call that the explanation names, in the order of the calls. Where two come
    /// from one line of a helper, these are the lines that called it.
    pub lines: Vec<Site>,
    /// What happened, and what makes the failure go away.
    pub explanation: String,
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:", self.bug)?;
        self.explanation.lines().try_for_each(|line| write!(formatter, "\n  {line}"))
    }
}

/// The diagnosis, if the replay supports one, and the calls that it names.
pub(super) fn diagnose(
    replay: &Replay<'_>,
    teller: &Teller<'_, '_>,
) -> Option<(Diagnosis, Vec<Call>)> {
    let finding = experiments::find(replay)?;
    let calls = match finding {
        Finding::Torn { write } => vec![write],
        Finding::Overtaken { lost, kept, .. } => vec![lost, kept],
        Finding::Unpersisted { lost, .. } => vec![lost],
        Finding::Inherited { lost, persist, .. } => [lost].into_iter().chain(persist).collect(),
        Finding::Between { first, last, .. } => vec![first, last],
        Finding::Redone { first, again } => vec![first, again],
    };
    let details = calls.iter().map(|&call| teller.detail(call)).collect::<Option<Vec<_>>>()?;
    // That one line ran twice is the very point of `Redone`.
    let shared = usize::from(matches!(finding, Finding::Redone { .. }));
    let stacks = telling_lines(&details, shared);

    let mut phrases = Vec::new();
    for ((call, detail), stack) in calls.iter().zip(&details).zip(&stacks) {
        let name = bytes(&detail.event).and_then(|bytes| teller.name(call.life, bytes));
        let target = name.map(|name| format!("to {name} ")).unwrap_or_default();
        let inside = if detail.origin.through_mtx { "inside the call " } else { "" };
        let from = stack.get(1).map(|line| format!(" (from {})", short(line))).unwrap_or_default();
        phrases.push(format!("{target}{inside}at {}{from}", short(&stack[0])));
    }
    let lines = stacks.iter().map(|stack| stack[0].clone()).collect();
    let (bug, explanation) = explain(&finding, phrases.first()?, phrases.last()?);
    Some((Diagnosis { bug, lines, explanation }, calls))
}

/// Each call's lines, innermost first. Of two calls, only those that tell them apart: not a helper
/// that made both, but for its last `shared` lines, nor the callers that they have in common.
fn telling_lines(details: &[Detail], shared: usize) -> Vec<&[Site]> {
    let mut stacks: Vec<_> = details.iter().map(|detail| &detail.origin.lines[..]).collect();
    if let [a, b] = &mut stacks[..]
        && a != b
    {
        while a.len() > 1 && b.len() > 1 && a.last() == b.last() {
            *a = &a[..a.len() - 1];
            *b = &b[..b.len() - 1];
        }
        while a.len().min(b.len()) > shared + 1 && a[..=shared] == b[..=shared] {
            *a = &a[1..];
            *b = &b[1..];
        }
    }
    stacks
}

/// `a` and `b` say which the first and the second call are, as in "to head at queue.rs:41".
fn explain(finding: &Finding, a: &str, b: &str) -> (Bug, String) {
    let if_kept = |others: usize| match others {
        0 => "The failure goes away if the lost write is kept".to_owned(),
        _ => format!("The failure goes away if the lost write and {others} more are kept"),
    };
    match *finding {
        Finding::Torn { .. } => (
            Bug::TornWrite,
            format!(
                "The crash kept one part of the write {a}, and not the rest.\n\
                 The failure goes away with all of that write, and with none of it."
            ),
        ),
        Finding::Overtaken { others, .. } => (
            Bug::MissingPersist,
            format!(
                "The write {a} was lost,\n\
                 and the later one {b} was kept; no `persist` lies between them.\n\
                 {}, or if the later one is lost.",
                if_kept(others)
            ),
        ),
        Finding::Unpersisted { others, .. } => (
            Bug::MissingPersist,
            format!(
                "The write {a} was lost; its life had finished no `persist` since.\n{}.",
                if_kept(others)
            ),
        ),
        Finding::Inherited { others, persist, .. } => {
            let flushed = match persist {
                Some(_) => {
                    format!("The `persist` {b} flushed only what its own life had written.\n")
                }
                None => String::new(),
            };
            let explanation = format!(
                "The write {a} was still in the cache when its process died.\n\
                 The next life could read it, and a power cut then lost it.\n{flushed}{}.",
                if_kept(others)
            );
            (Bug::UnflushedAfterKill, explanation)
        }
        Finding::Between { reorders, in_recovery, .. } => {
            let (bug, crash) = match (in_recovery, reorders) {
                (true, _) => (Bug::UnrepeatableRecovery, "A second crash, during recovery,"),
                (false, true) => (Bug::WrongOrder, "A crash"),
                (false, false) => (Bug::NotAtomic, "A crash"),
            };
            let cure = match reorders {
                true => {
                    "The failure goes away if the first of these writes comes after the second."
                }
                false => {
                    "The failure goes away if the crash comes just before the first, or just after the second."
                }
            };
            let explanation = format!(
                "{crash} after the write {a}\n\
                 and before the one {b} leads to the failure, even if it loses nothing.\n{cure}"
            );
            (bug, explanation)
        }
        Finding::Redone { .. } => (
            Bug::UnrepeatableRecovery,
            format!(
                "The write {a} had taken effect, and recovery did that work again.\n\
                 Its write {b} then stored another value than it does the first time.\n\
                 The failure goes away if the crash comes just before the first write."
            ),
        ),
    }
}
