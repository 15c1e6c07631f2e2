//! The results as tables, JSON and a plot.

use std::fmt::Write;

use mtx_verify::Verdict;
use serde_json::{Value, json};

use crate::ours::Anatomy;
use crate::workload::{Case, PHASES, Timing};

/// All rounds of one store in one case.
pub struct Row {
    pub case: Case,
    pub store: String,
    pub rounds: Vec<[Option<Timing>; 5]>,
}

impl Row {
    /// The least, median and greatest of one figure of a phase.
    fn spread(&self, phase: usize, figure: fn(Timing) -> f64) -> Option<[f64; 3]> {
        let mut all: Vec<f64> =
            self.rounds.iter().filter_map(|round| round[phase].map(figure)).collect();
        all.sort_by(f64::total_cmp);
        Some([*all.first()?, all[all.len() / 2], *all.last()?])
    }

    fn rate(&self, phase: usize) -> Option<[f64; 3]> {
        self.spread(phase, |timing| timing.ops_per_sec)
    }

    fn latency(&self, phase: usize) -> Option<[f64; 2]> {
        Some([
            self.spread(phase, |timing| timing.p50_ns)?[1],
            self.spread(phase, |timing| timing.p99_ns)?[1],
        ])
    }

    fn is_peer(&self) -> bool {
        !self.store.starts_with("mtx")
    }
}

pub fn tables(rows: &[Row], anatomies: &[(String, Anatomy)]) -> Verdict<String> {
    let mut text = String::new();
    for rows in rows.chunk_by(|a, b| a.case == b.case) {
        let (case, rounds) = (rows[0].case.name(), rows[0].rounds.len());
        writeln!(
            text,
            "\n{case}: thousands a second, median (least-greatest) of {rounds}; p50/p99 in ns\n"
        )?;
        writeln!(
            text,
            "| store | {} | insert ns | get ns | remove ns |\n|{}",
            PHASES.join(" | "),
            "---|".repeat(9)
        )?;
        for row in rows {
            let rate = |phase| match row.rate(phase).map(|rates| rates.map(|rate| rate / 1e3)) {
                Some([least, median, most]) => format!("{median:.0} ({least:.0}-{most:.0})"),
                None => "-".into(),
            };
            let latency = |phase| {
                row.latency(phase).map_or("-".into(), |[p50, p99]| format!("{p50:.0}/{p99:.0}"))
            };
            let (rates, latencies) = ([0, 1, 2, 3, 4].map(rate), [0, 1, 4].map(latency));
            writeln!(
                text,
                "| {} | {} | {} |",
                row.store,
                rates.join(" | "),
                latencies.join(" | ")
            )?;
        }
        ratios(&mut text, rows)?;
    }
    if anatomies.is_empty() {
        return Ok(text);
    }
    writeln!(
        text,
        "\n| pool | recovery in us | fences of an insert | fences of a remove |\n|---|---|---|---|"
    )?;
    for (name, Anatomy { fences, recovery_us }) in anatomies {
        let [insert, remove] = fences.each_ref().map(|states| {
            let parts: Vec<_> =
                states.iter().map(|(state, share)| format!("{state} {share:.3}")).collect();
            format!("{:.2}: {}", states.values().sum::<f64>(), parts.join(", "))
        });
        writeln!(text, "| {name} | {recovery_us:.1} | {insert} | {remove} |")?;
    }
    Ok(text)
}

type Among<'a> = &'a dyn Fn(&Row) -> bool;

/// Our medians over the peers', and over the flush-free limit.
fn ratios(text: &mut String, rows: &[Row]) -> Verdict {
    let best = |phase, among: Among<'_>| {
        rows.iter()
            .filter(|row| among(row))
            .filter_map(|row| Some(row.rate(phase)?[1]))
            .reduce(f64::max)
    };
    writeln!(text)?;
    for row in rows.iter().filter(|row| row.store.ends_with("clwb")) {
        let limit = row.store.replace("clwb", "none");
        let yardsticks: [(&str, Among<'_>); 3] = [
            ("the fastest peer", &Row::is_peer),
            ("pmdk-rbtree", &|other| other.store == "pmdk-rbtree"),
            ("the flush-free limit", &|other| other.store == limit),
        ];
        for (name, among) in yardsticks {
            let ratio = |phase| {
                Some(format!("{} {:.2}", PHASES[phase], row.rate(phase)?[1] / best(phase, among)?))
            };
            let ratios: Vec<_> = (0..PHASES.len()).filter_map(ratio).collect();
            if !ratios.is_empty() {
                writeln!(text, "- {} over {name}: {}", row.store, ratios.join(", "))?;
            }
        }
    }
    Ok(())
}

/// `more` are the results of other cases, in the same form.
pub fn json(rows: &[Row], anatomies: &[(String, Anatomy)], more: Vec<Value>) -> Value {
    let results = rows.iter().flat_map(|row| {
        PHASES.iter().enumerate().filter_map(move |(index, phase)| {
            let ([least, median, most], [p50, p99]) = (row.rate(index)?, row.latency(index)?);
            Some(json!({
                "case": row.case.name(), "store": row.store, "phase": phase, "rounds": row.rounds.len(),
                "ops_per_sec": median, "least": least, "greatest": most, "p50_ns": p50, "p99_ns": p99,
            }))
        })
    });
    let pools = anatomies.iter().map(|(name, Anatomy { fences: [insert, remove], recovery_us })| {
        json!({ "pool": name, "recovery_us": recovery_us, "insert_fences": insert, "remove_fences": remove })
    });
    json!({ "results": results.chain(more).collect::<Vec<_>>(), "pools": pools.collect::<Vec<_>>() })
}

/// Bars for insert, get and remove in the first case, with each one's spread.
pub fn plot(rows: &[Row]) -> Verdict<String> {
    let case = rows.first().ok_or("nothing was measured")?.case;
    let shown = |row: &&Row| row.case == case && (row.is_peer() || row.store.ends_with("clwb"));
    let rows: Vec<&Row> = rows.iter().filter(shown).collect();
    let height = 70 + 24 * rows.len();
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="900" height="{height}" font-family="sans-serif" font-size="13">
<rect width="900" height="{height}" fill="white"/>
<text x="10" y="20">{}: thousands of durable operations a second, on DRAM (median and range)</text>
"#,
        case.name()
    );
    for (column, phase) in [0, 1, 4].into_iter().enumerate() {
        let left = 110.0 + 262.0 * column as f64;
        let scale =
            205.0 / rows.iter().filter_map(|row| Some(row.rate(phase)?[2])).fold(1.0, f64::max);
        writeln!(svg, r#"<text x="{left}" y="48" font-weight="bold">{}</text>"#, PHASES[phase])?;
        for (index, row) in rows.iter().enumerate() {
            let Some(rates) = row.rate(phase) else { continue };
            let ([least, median, most], y) =
                (rates.map(|rate| (rate * scale).round()), 58 + 24 * index);
            let color = if row.is_peer() { "#a8adb5" } else { "#3b7dd8" };
            if column == 0 {
                writeln!(svg, r#"<text x="10" y="{}">{}</text>"#, y + 14, row.store)?;
            }
            writeln!(
                svg,
                r#"<rect x="{left}" y="{y}" width="{median}" height="18" fill="{color}"/>"#
            )?;
            writeln!(
                svg,
                r#"<path d="M{} {}H{}" stroke="black"/>"#,
                left + least,
                y + 9,
                left + most
            )?;
            writeln!(
                svg,
                r#"<text x="{}" y="{}">{:.0}</text>"#,
                left + most + 5.0,
                y + 14,
                rates[1] / 1e3
            )?;
        }
    }
    Ok(svg + "</svg>\n")
}
