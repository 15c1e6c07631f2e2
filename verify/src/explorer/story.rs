//! Telling what happened around each crash of a replay, with the user's lines and names.

use std::cell::Cell;
use std::fmt::{self, Write};
use std::ops::Range;
use std::path::Path;

use mtx_backend_sim::{Event, Sim};

use super::lines::{LineTables, Origin, short};
use super::replay::{Call, Life, Replay, bytes};
use super::schedule::Kind;

/// How many events before a crash are shown, at most, besides those that the diagnosis names.
const LAST_EVENTS: usize = 12;

/// How many callers of a line are shown.
const CALLERS: usize = 4;

const NO_LINE_TABLES: &str = "\
note: line tables are missing, so the lines that called mtx or a helper of yours are not shown.
      Set `debug = \"line-tables-only\"` in Cargo's profile, or compile C with -g, and do not strip.
";

/// What a call did, and where it came from.
pub(super) struct Detail {
    pub event: Event,
    pub origin: Origin,
}

pub(super) struct Teller<'r, 'a> {
    replay: &'r Replay<'a>,
    line_tables: Cell<LineTables>,
}

impl<'r, 'a> Teller<'r, 'a> {
    pub fn new(replay: &'r Replay<'a>) -> Self {
        Self { replay, line_tables: Cell::new(LineTables::Needless) }
    }

    /// Runs the call's life again to take its backtrace. `None` if the life makes no such call.
    pub fn detail(&self, call: Call) -> Option<Detail> {
        let run = self.replay.lives.get(call.life)?.run_through(call.number);
        let (event, site) = *run.calls().get(call.number)?;
        let origin = Origin::new(site, run.end.memory.backtrace());
        self.line_tables.set(self.line_tables.get().max(origin.line_tables));
        Some(Detail { event: event.clone(), origin })
    }

    /// The user's name for `bytes`. Any life may have given it.
    pub fn name(&self, life: usize, bytes: Range<u64>) -> Option<String> {
        let mut lives = self.replay.lives.get(life).into_iter().chain(self.replay.lives.last());
        lives.find_map(|life| life.run.end.memory.name_of(bytes.clone()))
    }

    /// The story of every crash. The calls in `named` are shown wherever they lie.
    pub fn story(&self, named: &[Call]) -> String {
        let mut story = String::new();
        for (index, life) in self.replay.lives.iter().enumerate() {
            let named = named.iter().filter(|call| call.life == index);
            let named: Vec<_> = named.map(|call| call.number).collect();
            // Writing to a string cannot fail.
            let _ = self.tell_life(&mut story, index, life, &named);
        }
        if self.line_tables.get() == LineTables::Missed {
            story.push_str(NO_LINE_TABLES);
        }
        story
    }

    fn tell_life(
        &self,
        story: &mut String,
        index: usize,
        life: &Life<'_>,
        named: &[usize],
    ) -> fmt::Result {
        let Some(crash) = &life.crash else {
            if !named.is_empty() {
                writeln!(story, "in the last life:")?;
            }
            return self.tell_calls(story, index, named);
        };
        let (how, points) = match crash.kind {
            Kind::Kill(_) => ("a kill", "writes and fences"),
            Kind::Cut(_) => ("a power cut", "writes and fences"),
            Kind::Panic => ("a panic", "panic points"),
        };
        writeln!(story, "crash {}: {how} after {} {points}", index + 1, crash.after)?;
        let crashed = &life.run.end.memory;
        self.tell_last_events(story, index, crashed, named)?;

        let next = life.run.calls().len();
        if crashed.has_crashed() {
            match crash.kind {
                Kind::Kill(bytes @ 1..) => writeln!(story, "  killed {bytes} bytes into")?,
                _ => writeln!(story, "  not yet done")?,
            }
            let mut later = vec![next];
            later.extend(named.iter().filter(|&&number| number > next));
            self.tell_calls(story, index, &later)?;
        }
        match &crash.kind {
            Kind::Cut(kept) => self.tell_fates(story, index, crashed, kept),
            _ => Ok(()),
        }
    }

    /// The events since the last `persist`.
    fn tell_last_events(
        &self,
        story: &mut String,
        life: usize,
        crashed: &Sim,
        named: &[usize],
    ) -> fmt::Result {
        let trace = crashed.trace();
        let epoch = trace.iter().rposition(|event| matches!(event, Event::Persist { .. }));
        let first = epoch.unwrap_or(0).max(trace.len().saturating_sub(LAST_EVENTS));
        let mut number = 0;
        let mut last_shown = None;
        for (at, event) in trace.iter().enumerate() {
            let is_call = !matches!(event, Event::Evict { .. });
            if at >= first || (is_call && named.contains(&number)) {
                if last_shown.replace(at).is_some_and(|last| last + 1 < at) {
                    writeln!(story, "    ...")?;
                }
                match is_call.then(|| self.detail(Call { life, number })).flatten() {
                    Some(detail) => self.tell_call(story, life, &detail)?,
                    None => writeln!(story, "    {event}")?,
                }
            }
            number += usize::from(is_call);
        }
        Ok(())
    }

    fn tell_calls(&self, story: &mut String, life: usize, numbers: &[usize]) -> fmt::Result {
        for (at, &number) in numbers.iter().enumerate() {
            if at > 0 && numbers[at - 1] + 1 < number {
                writeln!(story, "    ...")?;
            }
            if let Some(detail) = self.detail(Call { life, number }) {
                self.tell_call(story, life, &detail)?;
            }
        }
        Ok(())
    }

    fn tell_call(&self, story: &mut String, life: usize, detail: &Detail) -> fmt::Result {
        let mut what = detail.event.to_string();
        if let Some(bytes) = bytes(&detail.event)
            && let Some(name) = self.name(life, bytes.clone())
        {
            what = what.replacen(&format!("{bytes:?}"), &name, 1);
        }
        let Origin { lines, through_mtx, .. } = &detail.origin;
        let by = if *through_mtx { "inside the call at" } else { "at" };
        write!(story, "    {what:<34} {by} {}", lines[0])?;
        for pair in lines.windows(2).take(CALLERS) {
            match Path::new(pair[0].file()).parent() == Path::new(pair[1].file()).parent() {
                true => write!(story, ", from {}", short(&pair[1]))?,
                false => write!(story, ", from {}", pair[1])?,
            }
        }
        writeln!(story)
    }

    /// What a power cut did to each run of bytes in doubt.
    fn tell_fates(
        &self,
        story: &mut String,
        life: usize,
        crashed: &Sim,
        kept: &[(u64, usize)],
    ) -> fmt::Result {
        let cut = crashed.power_cut();
        let mut fates: Vec<(&str, Range<u64>)> = Vec::new();
        for (doubt, choice) in cut.doubts().iter().zip(Kind::choices(kept, &cut)) {
            let fate = match choice {
                _ if choice == doubt.visible => "kept",
                0 => "lost",
                _ => "kept an earlier write to",
            };
            match fates.last_mut() {
                Some((last, bytes)) if *last == fate && bytes.end == doubt.bytes.start => {
                    bytes.end = doubt.bytes.end;
                }
                _ => fates.push((fate, doubt.bytes.clone())),
            }
        }
        for (fate, bytes) in fates {
            let name = self.name(life, bytes.clone()).unwrap_or_else(|| format!("bytes {bytes:?}"));
            writeln!(story, "  {fate} {name}")?;
        }
        Ok(())
    }
}
