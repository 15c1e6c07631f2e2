//! `bench`: the public path, timed.

use std::path::Path;
use std::time::Instant;

use mtx_backend_local::within;
use mtx_backend_rdma::Remote;
use mtx_core::{Map, Options, Persist, SharedPool, Tree};
use mtx_verify::Counting;
use mtx_verify::bench::{self, Phase};
use serde_json::{Value, json};

use super::bench_shared::Sharing;
use super::read::durability;
use crate::args::Common;
use crate::failure::{Failure, Outcome};
use crate::kind::Numbers;
use crate::output::{Output, progress};

const PINGS: usize = 1001;

fn figures<const N: usize>(phases: [Phase<N>; 3], names: [&str; N]) -> Value {
    let phase = |phase: Phase<N>| {
        let counts = names.into_iter().zip(phase.per_op);
        (phase.name, Value::from_iter(counts.chain([("ops_per_sec", phase.ops_per_sec.round())])))
    };
    phases.into_iter().map(phase).collect()
}

pub fn local(path: &Path, tree: Tree, keys: u64, common: &Common) -> Outcome<Value> {
    let scratch = if path.is_dir() {
        path.join(format!("bench-{}.mtx", std::process::id()))
    } else {
        path.into()
    };
    if scratch.symlink_metadata().is_ok() {
        return Err(Failure::Other(
            format!("{} already exists; bench makes a scratch file of its own", scratch.display()),
            4,
        ));
    }
    let size = if tree == Tree::BTree { 16384 + keys * 48 } else { 4096 + keys * 32 };
    let (mut map, method) = common.file().prefault(true).create(&scratch, size, |file| {
        let method = file.method().name();
        Ok((Map::create(Counting::new(file), Options::from(tree).clients(0))?, method))
    })?;
    // The mapping keeps the file, and nothing is left if this is interrupted. Windows refuses.
    let removed = std::fs::remove_file(&scratch).is_ok();
    let bar = progress(3 * keys, "measuring");
    let phases = bench::run(&mut map, keys, |file| [file.fences()], |done| bar.set_position(done));
    let guarantees = map.backend().guarantees();
    drop(map);
    if !removed {
        std::fs::remove_file(&scratch)?;
    }
    let mut report = figures(phases?, ["fences_per_op"]);
    (report["tree"], report["keys"], report["persist"]) =
        (json!(tree.name()), json!(keys), json!(method));
    report["durability"] = json!(durability(guarantees, method));
    Ok(report)
}

pub fn remote(
    address: &str,
    tree: Option<Tree>,
    keys: u64,
    no_cache: bool,
    clients: &[u16],
    common: &Common,
) -> Outcome<Value> {
    let options = if no_cache { common.remote().cache_bytes(0) } else { common.remote() };
    let mut shared = SharedPool::<_, Numbers>::open(options.connect(address)?)?;
    let (wait, bar) = (|| within(common.lock_timeout()), progress(6 * keys, "measuring"));
    let names = ["fences_per_op", "round_trips_per_op", "one_way_per_op"];
    let counters = |remote: &Remote| {
        let traffic = remote.traffic();
        [traffic.persists, traffic.round_trips, traffic.one_way]
    };

    let mut guard = shared.write(wait())?;
    let stats = guard.stats()?;
    let entry_bytes = if stats.tree == Tree::BTree { 48 } else { stats.cell_bytes };
    if stats.len > 0
        || stats.free_bytes / entry_bytes < keys
        || tree.is_some_and(|tree| tree != stats.tree)
    {
        let (tree, len) = (stats.tree, stats.len);
        let message = format!(
            "bench needs an empty pool of the chosen tree with room for {keys} keys; this is {tree} with {len} entries"
        );
        return Err(Failure::Usage(message));
    }
    let mut report =
        figures(bench::run(&mut guard, keys, counters, |done| bar.set_position(done))?, names);
    guard.release()?;
    let each = bench::run_locking_each(&mut shared, wait, keys, counters, |done| {
        bar.set_position(3 * keys + done)
    })?;
    report["locking_each"] = figures(each, names);
    let sharing = Sharing { options: &options, address, keys, patience: common.lock_timeout() };
    if let Some([cold, turn]) = sharing.two_clients(&mut shared)? {
        (report["cold_get"], report["taking_turns"]) =
            (json!({ names[1]: cold }), json!({ names[1]: turn }));
    }
    let rate = |&count| {
        Ok(json!({ "clients": count, "ops_per_sec": sharing.crowd(&mut shared, count)?.round() }))
    };
    report["at_once"] = clients.iter().map(rate).collect::<Outcome<_>>()?;

    let remote = shared.backend();
    let ping = |_| {
        let start = Instant::now();
        remote.ping().map(|()| start.elapsed())
    };
    let mut times = (0..PINGS).map(ping).collect::<Result<Vec<_>, _>>()?;
    times.sort();
    report["round_trip_us"] = json!(times[PINGS / 2].as_nanos() as f64 / 1e3);
    (report["tree"], report["keys"]) = (json!(stats.tree.name()), json!(keys));
    (report["one_sided"], report["cache"]) = (json!(remote.is_one_sided()), json!(!no_cache));
    report["durability"] = json!(durability(remote.guarantees(), "agent"));
    Ok(report)
}

pub fn print(report: &Value, json: bool, output: &mut Output) -> Outcome {
    if json {
        return output.line(report);
    }
    let text = |name: &str| report[name].as_str().unwrap_or_default();
    output.line(format_args!(
        "{} tree, {} keys; survives: {}",
        text("tree"),
        report["keys"],
        text("durability")
    ))?;
    for (figures, how) in [(report, ""), (&report["locking_each"], ", locking for each")] {
        for phase in ["insert", "get", "remove"] {
            let figure = |name: &str| figures[phase][name].as_f64();
            let (Some(rate), Some(fences)) = (figure("ops_per_sec"), figure("fences_per_op"))
            else {
                continue;
            };
            let trips = figure("round_trips_per_op")
                .map(|trips| format!(", {trips:.2} round trips"))
                .unwrap_or_default();
            output.line(format_args!(
                "{phase:6} {rate:>10.0} a second, {fences:.2} fences{trips}{how}"
            ))?;
        }
    }
    for (name, what) in [
        ("taking_turns", "an insert of two clients that take turns"),
        ("cold_get", "a get with an empty cache"),
    ] {
        if let Some(trips) = report[name]["round_trips_per_op"].as_f64() {
            output.line(format_args!("{what} takes {trips:.2} round trips"))?;
        }
    }
    for crowd in report["at_once"].as_array().into_iter().flatten() {
        let (rate, clients) = (crowd["ops_per_sec"].as_f64().unwrap_or(0.0), &crowd["clients"]);
        output.line(format_args!(
            "insert {rate:>10.0} a second, with {clients} at once, locking for each"
        ))?;
    }
    report["round_trip_us"]
        .as_f64()
        .map_or(Ok(()), |time| output.line(format_args!("a round trip takes {time:.1} µs")))
}
