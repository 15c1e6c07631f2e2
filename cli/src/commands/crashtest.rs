//! `crashtest`: a campaign in the simulator.

use std::time::Instant;

use mtx_verify::{Campaign, Schedule};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::output::{Output, progress};

pub fn run(
    campaign: Campaign,
    crashes: u64,
    replay: Option<&str>,
    json: bool,
    output: &mut Output,
) -> Outcome {
    let failed = |failure: mtx_verify::Failure| {
        Failure::Other(format!("the campaign found a failure\n{failure}"), 4)
    };
    if let Some(line) = replay {
        let parts = line
            .split_once('@')
            .and_then(|(case, schedule)| Some((case.parse().ok()?, schedule.parse().ok()?)));
        let (case, schedule): (u64, Schedule) =
            parts.ok_or(Failure::Usage("--replay takes what a failure printed".into()))?;
        campaign.replay(case, &schedule).map_err(failed)?;
        return output.line("no failure");
    }

    let (bar, start) = (progress(crashes, "crashing"), Instant::now());
    let result = campaign.run(crashes, |images| bar.inc(images));
    let (done, seconds) = (bar.position(), start.elapsed().as_secs_f64());
    drop(bar);
    let rate = (done as f64 / seconds).round();
    match &result {
        Ok(report) if json => output.line(json!({
            "crashes": report.images, "failures": 0, "kills": report.kills, "nested": report.nested,
            "exhaustive_points": report.exhaustive_points, "sampled_points": report.sampled_points,
            "skipped_points": report.skipped_points,
            "later_exhaustive_points": report.later_exhaustive_points,
            "later_sampled_points": report.later_sampled_points,
            "later_skipped_points": report.later_skipped_points,
            "seconds": seconds, "crashes_per_sec": rate,
        }))?,
        Ok(report) => output.line(format_args!("{report}\n0 failures, {rate} images a second"))?,
        Err(failure) if json => {
            output.line(json!({ "crashes": done, "failures": 1, "replay": failure.replay }))?
        }
        Err(_) => {}
    }
    result.map(drop).map_err(failed)
}
