//! `demo`: a power cut in the middle of a rotation.

use std::collections::BTreeMap;

use mtx_backend_local::FileOptions;
use mtx_core::inspect::{self, Age, Node};
use mtx_core::{Map, Persist, Tree};
use mtx_verify::{Sim, Verdict, ensure};

use crate::failure::Outcome;
use crate::output::Output;

const KEYS: [u64; 8] = [50, 20, 80, 10, 30, 70, 90, 40];
/// It lands between 30 and 40, which only a double rotation can mend.
const NEW_KEY: u64 = 35;

pub fn run(output: &mut Output) -> Outcome {
    story()?.into_iter().try_for_each(|line| output.line(line))
}

fn story() -> Verdict<Vec<String>> {
    let mut memory = Sim::new(4096);
    let mut map = Map::create(&mut memory, Tree::RedBlack)?;
    for key in KEYS {
        map.insert(key, key * key)?;
    }
    let mut lines = vec![format!(
        "1. A red-black map on simulated persistent memory, with {} keys (* is red):\n",
        KEYS.len()
    )];
    draw(&map, &mut lines)?;
    map.close()?;

    let crashed = cut_short(&memory)?;
    let mut states = Vec::new();
    inspect::logged(&crashed.kill(0), |age, state| {
        states.extend((age == Age::Newest).then_some(state))
    })?;
    ensure!(
        states.iter().any(|state| state.starts_with("Rotate")),
        "the insert needed no rotation"
    );
    lines.push(format!(
        "\n2. Inserting {NEW_KEY} needs a rotation. The power fails in the middle of it."
    ));
    lines.push(format!("   The log's newest record holds the states: {}", states.join(" -> ")));
    let cut = crashed.power_cut();
    let fates: Vec<_> =
        cut.doubts().iter().enumerate().map(|(index, doubt)| doubt.visible * (index % 2)).collect();
    for (doubt, &fate) in cut.doubts().iter().zip(&fates) {
        lines.push(format!(
            "   bytes {:?}: {}",
            doubt.bytes,
            if fate == 0 { "lost with the cache" } else { "reached the medium" }
        ));
    }
    lines.push("   The rest of the rotation was never written.".into());

    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, cut.image(&fates).to_bytes())?;
    let map = Map::open(FileOptions::new().open(&file)?)?;
    lines.push("\n3. What survived goes into a temporary file. Opening it recovers, and finishes the insert:\n".into());
    draw(&map, &mut lines)?;

    map.check()?;
    for key in KEYS.into_iter().chain([NEW_KEY]) {
        ensure!(map.get(&key)? == Some(key * key), "key {key} was lost");
    }
    lines.push(format!(
        "\n4. check: ok. All {} entries are there, in order and in balance, and no space leaked.",
        map.len()?
    ));
    Ok(lines)
}

/// The memory when three quarters of the insert's writes and fences are done.
fn cut_short(before: &Sim) -> Verdict<Sim> {
    let insert = |events| {
        let mut memory = before.kill(0);
        memory.stop_after(events);
        let mut map = Map::open(&mut memory)?;
        let done =
            map.insert(NEW_KEY, NEW_KEY * NEW_KEY).map(|_| map.backend().counters().events());
        drop(map);
        Verdict::Ok((memory, done))
    };
    Ok(insert(insert(u64::MAX)?.1? * 3 / 4)?.0)
}

/// Draws the tree with a column for each key and a row for each level.
fn draw<P: Persist<Error: std::error::Error + Send + Sync + 'static>>(
    map: &Map<P, u64, u64>,
    lines: &mut Vec<String>,
) -> Verdict {
    let nodes: Vec<Node> = inspect::nodes(map)?.collect::<Result<_, _>>()?;
    let parents: BTreeMap<u32, u32> = nodes
        .iter()
        .flat_map(|node| node.children.into_iter().flatten().map(|child| (child, node.id)))
        .collect();
    let mut rows = BTreeMap::<usize, String>::new();
    for (column, (node, entry)) in nodes.iter().zip(map.iter()?).enumerate() {
        let row = rows
            .entry(std::iter::successors(Some(&node.id), |id| parents.get(id)).count())
            .or_default();
        *row = format!(
            "{row:width$}{}{}",
            entry?.0,
            if node.red { "*" } else { "" },
            width = 6 + 4 * column
        );
    }
    lines.extend(rows.into_values());
    Ok(())
}
