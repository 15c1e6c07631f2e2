//! A sequence of crashes, and the line of text that names it.

use std::fmt;
use std::str::FromStr;

use mtx_backend_sim::{PowerCut, Sim};

/// The crashes that lead to a failure. It prints as one line and parses from it, such as
/// `12:kill:0/7:cut:384=1,392=1`: the first life is killed after 12 writes and fences, and the
/// second loses power after 7, keeping the first new value of the units at bytes 384 and 392.
/// `30:panic` is a panic after 30 panic points.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule(pub(super) Vec<Crash>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Crash {
    /// How many writes and fences came before, or how many panic points.
    pub after: u64,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// With this many bytes of the interrupted write stored.
    Kill(usize),
    /// With the offset and value of each unit that does not keep its old one.
    Cut(Vec<(u64, usize)>),
    Panic,
}

/// How many writes and fences, and how many panic points, a life gets past.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub events: u64,
    pub panic_points: u64,
}

impl Stop {
    pub const NEVER: Self = Self { events: u64::MAX, panic_points: u64::MAX };
}

impl Crash {
    pub fn stop(&self) -> Stop {
        match self.kind {
            Kind::Panic => Stop { panic_points: self.after, ..Stop::NEVER },
            _ => Stop { events: self.after, ..Stop::NEVER },
        }
    }
}

impl Kind {
    pub fn cut(cut: &PowerCut, choices: &[usize]) -> Self {
        let kept = cut.doubts().iter().zip(choices).filter(|(_, choice)| **choice != 0);
        Self::Cut(kept.map(|(doubt, &choice)| (doubt.bytes.start, choice)).collect())
    }

    pub fn choices(kept: &[(u64, usize)], cut: &PowerCut) -> Vec<usize> {
        let choice = |offset| kept.iter().find(|unit| unit.0 == offset).map_or(0, |unit| unit.1);
        cut.doubts().iter().map(|doubt| choice(doubt.bytes.start)).collect()
    }

    pub fn image(&self, crashed: &Sim) -> Sim {
        match self {
            Self::Kill(partial) => crashed.kill(*partial),
            Self::Panic => crashed.kill(0),
            Self::Cut(kept) => {
                let cut = crashed.power_cut();
                cut.image(&Self::choices(kept, &cut))
            }
        }
    }
}

impl Schedule {
    /// How many crashes there are.
    pub fn crashes(&self) -> usize {
        self.0.len()
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let crash = |Crash { after, kind }: &Crash| match kind {
            Kind::Kill(partial) => format!("{after}:kill:{partial}"),
            Kind::Panic => format!("{after}:panic"),
            Kind::Cut(kept) => {
                let kept: Vec<_> = kept.iter().map(|(at, value)| format!("{at}={value}")).collect();
                format!("{after}:cut:{}", kept.join(","))
            }
        };
        formatter.write_str(&self.0.iter().map(crash).collect::<Vec<_>>().join("/"))
    }
}

impl FromStr for Schedule {
    type Err = Box<dyn std::error::Error + Send + Sync>;

    fn from_str(line: &str) -> Result<Self, Self::Err> {
        let unit = |text: &str| {
            let (at, value) = text.split_once('=')?;
            Some((at.parse().ok()?, value.parse().ok()?))
        };
        let crash = |text: &str| {
            let (after, rest) = text.split_once(':')?;
            let kind = match rest.split_once(':').unwrap_or((rest, "")) {
                ("panic", "") => Kind::Panic,
                ("kill", partial) => Kind::Kill(partial.parse().ok()?),
                ("cut", kept) => {
                    Kind::Cut(kept.split_terminator(',').map(unit).collect::<Option<_>>()?)
                }
                _ => return None,
            };
            Some(Crash { after: after.parse().ok()?, kind })
        };
        let crashes = line.trim().split_terminator('/');
        let crashes =
            crashes.map(|text| crash(text).ok_or_else(|| format!("`{text}` is not a crash")));
        Ok(Self(crashes.collect::<Result<_, _>>()?))
    }
}
