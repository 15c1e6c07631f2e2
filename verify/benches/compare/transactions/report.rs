//! The rates of one case, as a table and as JSON.

use std::fmt;

use serde_json::{Value, json};

/// All rounds of one kind of operation.
struct Line {
    name: String,
    /// For each round, the rate of each store.
    rounds: Vec<Vec<f64>>,
}

impl Line {
    /// The least, median and greatest rate of a store.
    fn spread(&self, store: usize) -> [f64; 3] {
        let mut rates: Vec<f64> = self.rounds.iter().map(|round| round[store]).collect();
        rates.sort_by(f64::total_cmp);
        [rates[0], rates[rates.len() / 2], rates[rates.len() - 1]]
    }
}

pub struct Figures {
    case: String,
    stores: Vec<String>,
    lines: Vec<Line>,
}

impl Figures {
    pub fn new(case: String, stores: Vec<String>) -> Self {
        Self { case, stores, lines: Vec::new() }
    }

    /// Adds a round to the line `name`.
    pub fn add(&mut self, name: String, rates: Vec<f64>) {
        match self.lines.iter_mut().find(|line| line.name == name) {
            Some(line) => line.rounds.push(rates),
            None => self.lines.push(Line { name, rounds: vec![rates] }),
        }
    }

    pub fn json(&self) -> Vec<Value> {
        let mut results = Vec::new();
        for line in &self.lines {
            for (index, store) in self.stores.iter().enumerate() {
                let [least, median, most] = line.spread(index);
                results.push(json!({
                    "case": self.case, "store": store, "phase": line.name, "rounds": line.rounds.len(),
                    "ops_per_sec": median, "least": least, "greatest": most,
                }));
            }
        }
        results
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounds = self.lines.first().map_or(0, |line| line.rounds.len());
        writeln!(out, "\n{}: thousands a second, median (least-greatest) of {rounds}.", self.case)?;
        writeln!(out, "\"x10\" means 10 updates to a transaction.\n")?;
        writeln!(out, "| | {} |", self.stores.join(" | "))?;
        writeln!(out, "|{}", "---|".repeat(self.stores.len() + 1))?;
        for line in &self.lines {
            write!(out, "| {} |", line.name)?;
            for store in 0..self.stores.len() {
                let [least, median, most] = line.spread(store).map(|rate| rate / 1e3);
                let digits = if median < 100.0 { 1 } else { 0 };
                write!(out, " {median:.digits$} ({least:.digits$}-{most:.digits$}) |")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
