//! Durations and times, as nanoseconds and as text.

use std::time::{Duration, UNIX_EPOCH};

pub const SECOND: i128 = 1_000_000_000;
/// The first second of the year 10,000.
const END_OF_DATES: i128 = 253_402_300_800;

/// Seconds, with as many decimals as it takes.
pub fn show_seconds(nanos: i128) -> String {
    let sign = if nanos < 0 { "-" } else { "" };
    let text = format!("{sign}{}.{:09}", nanos.abs() / SECOND, nanos.abs() % SECOND);
    text.trim_end_matches('0').trim_end_matches('.').into()
}

pub fn parse_seconds(text: &str) -> Option<i128> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let (whole, decimals) = text.split_once('.').unwrap_or((text, "0"));
    if decimals.len() > 9 || !decimals.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let (whole, nanos) =
        (whole.parse::<u64>().ok()?, format!("{decimals:0<9}").parse::<u32>().ok()?);
    Some(sign * (i128::from(whole) * SECOND + i128::from(nanos)))
}

/// RFC 3339 in UTC. Before 1970 and after 9999, it is `@` and the seconds since 1970.
pub fn show_time(nanos: i128) -> String {
    if !(0..END_OF_DATES * SECOND).contains(&nanos) {
        return format!("@{}", show_seconds(nanos));
    }
    let since = Duration::new((nanos / SECOND) as u64, (nanos % SECOND) as u32);
    humantime::format_rfc3339(UNIX_EPOCH + since).to_string()
}

pub fn parse_time(text: &str) -> Option<i128> {
    match text.strip_prefix('@') {
        Some(seconds) => parse_seconds(seconds),
        None => {
            let since = humantime::parse_rfc3339(text).ok()?.duration_since(UNIX_EPOCH).ok()?;
            since.as_nanos().try_into().ok()
        }
    }
}
