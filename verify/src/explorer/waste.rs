//! What each `persist` of a passing workload costs, and whether any crash needs it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;

use mtx_backend_sim::{Event, Sim, Site};

use super::lines::is_in_mtx;
use super::{Explorer, Failure, Report, Subject, search};
use crate::Verdict;

/// The calls of `persist` from one line, in all the explored lives that ran to their end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Persists {
    /// The line. `None` stands for all the calls that mtx made, or that came through a `dyn Persist`.
    pub site: Option<Site>,
    /// How many calls there were.
    pub calls: u64,
    /// Those that had nothing to flush.
    pub empty_calls: u64,
    /// The changed cache lines that they wrote back.
    pub lines_flushed: u64,
    /// Whether the exploration also passes when this line, and no other, flushes nothing. That is a
    /// hint and not a proof: a crash that was not explored, or a stricter oracle, may need it.
    pub removal_unnoticed: bool,
}

/// What [`Explorer::waste`] found. It prints as a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waste {
    /// What the exploration covered.
    pub report: Report,
    /// Each line that calls `persist`, in the order of files and lines.
    pub persists: Vec<Persists>,
}

impl Explorer {
    /// As [`explore`](Self::explore), and if that passes, tells what each line's `persist` flushed.
    /// It then explores once more for each of those lines, without that `persist`.
    pub fn waste<M: Clone>(
        &self,
        memory: &Sim,
        model: &M,
        life: impl Fn(&mut Sim, &mut M) -> Verdict,
    ) -> Result<Waste, Failure> {
        let tally = RefCell::new(Tally::default());
        let report = self.explore(memory, model, |memory, model| {
            memory.start_trace();
            life(memory, model)?;
            tally.borrow_mut().add(memory);
            Ok(())
        })?;
        let mut persists = tally.into_inner().by_users_line();
        for row in &mut persists {
            let Some(site) = &row.site else { continue };
            let without = |memory: &mut Sim, model: &mut M| {
                memory.disable_persist(site.clone());
                life(memory, model)
            };
            row.removal_unnoticed =
                search::run(self, &Subject { memory, model, life: &without }).is_ok();
        }
        Ok(Waste { report, persists })
    }
}

#[derive(Default)]
struct Tally(BTreeMap<Site, Persists>);

impl Tally {
    fn add(&mut self, memory: &Sim) {
        if memory.has_crashed() {
            return;
        }
        for (event, site) in memory.trace().iter().zip(memory.sites()) {
            let Event::Persist { lines } = *event else { continue };
            let row = self.0.entry(site.clone()).or_default();
            row.calls += 1;
            row.empty_calls += u64::from(lines == 0);
            row.lines_flushed += lines as u64;
        }
    }

    fn by_users_line(self) -> Vec<Persists> {
        let mut rows = Vec::new();
        let mut inside = Persists::default();
        for (site, row) in self.0 {
            if is_in_mtx(&site) {
                inside.calls += row.calls;
                inside.empty_calls += row.empty_calls;
                inside.lines_flushed += row.lines_flushed;
            } else {
                rows.push(Persists { site: Some(site), ..row });
            }
        }
        if inside.calls > 0 {
            rows.push(inside);
        }
        rows
    }
}

impl fmt::Display for Waste {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "no failure in {} crash images", self.report.images)?;
        write!(formatter, "    calls  with nothing to flush  lines flushed  `persist` at")?;
        for row in &self.persists {
            let Persists { calls, empty_calls, lines_flushed, .. } = row;
            write!(formatter, "\n{calls:>9}  {empty_calls:>21}  {lines_flushed:>13}  ")?;
            match &row.site {
                Some(site) => write!(formatter, "{site}")?,
                None => write!(formatter, "(inside mtx, or at no known line)")?,
            }
        }
        for row in &self.persists {
            let Some(site) = &row.site else { continue };
            if row.empty_calls == row.calls {
                write!(formatter, "\n{site} never had anything to flush.")?;
            }
            if row.removal_unnoticed {
                write!(formatter, "\n{site} can be removed without any explored crash noticing.")?;
            }
        }
        if self.persists.iter().any(|row| row.removal_unnoticed) {
            formatter.write_str(
                "\nThat is a hint and not a proof: other crashes, or a stricter oracle, may need it.\n\
                 Each was removed alone, so remove one and explore again.",
            )?;
        }
        Ok(())
    }
}
