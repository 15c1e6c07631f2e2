//! Telling what happened around a crash.

use std::fmt::{self, Write};

use mtx_backend_sim::{Event, Sim};

use super::schedule::{Crash, Kind};

pub(super) fn tell(story: &mut String, number: usize, crash: &Crash, crashed: &Sim) -> fmt::Result {
    let (how, points) = match crash.kind {
        Kind::Kill(_) => ("a kill", "writes and fences"),
        Kind::Cut(_) => ("a power cut", "writes and fences"),
        Kind::Panic => ("a panic", "panic points"),
    };
    writeln!(story, "crash {number}: {how} after {} {points}", crash.after)?;
    let trace = crashed.trace();
    let epoch = trace.iter().rposition(|event| matches!(event, Event::Persist { .. })).unwrap_or(0);
    for event in &trace[epoch.max(trace.len().saturating_sub(12))..] {
        writeln!(story, "    {event}")?;
    }
    let Kind::Cut(kept) = &crash.kind else { return Ok(()) };
    let cut = crashed.power_cut();
    let mut fates: Vec<(&str, u64, u64)> = Vec::new();
    for (doubt, choice) in cut.doubts().iter().zip(Kind::choices(kept, &cut)) {
        let fate = match choice {
            _ if choice == doubt.visible => "kept",
            0 => "lost",
            _ => "kept an earlier write to",
        };
        match fates.last_mut() {
            Some(last) if last.0 == fate && last.2 == doubt.bytes.start => last.2 = doubt.bytes.end,
            _ => fates.push((fate, doubt.bytes.start, doubt.bytes.end)),
        }
    }
    fates.iter().try_for_each(|(fate, start, end)| writeln!(story, "  {fate} bytes {start}..{end}"))
}
