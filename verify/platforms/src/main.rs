//! Tests the local backend on the system that it runs on. `run` builds it for several.
//!
//! `mtx-platforms FOLDER` needs an empty folder. `MTX_EMULATOR` names what its children must be run with.

use std::io::{BufRead, BufReader, ErrorKind};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use mtx_backend_local::{CacheFlush, FileOptions, Method, Region, within};
use mtx_core::{Error, Fixed, Guarantees, Map, Persist, SharedPool, Tree};
use mtx_verify::{Verdict, conformance, ensure};

type Shared = SharedPool<mtx_backend_local::SharedFile, Fixed<u64, u64>>;

fn patience() -> impl FnMut() -> bool {
    within(Duration::from_secs(60))
}

fn conforms(folder: &Path) -> Verdict {
    #[repr(align(64))]
    struct Aligned([u8; 8192]);

    for &method in Method::ALL.iter().filter(|method| method.is_available()) {
        let (options, path) = (FileOptions::new().method(method), folder.join(method.name()));
        let mut file = options.create(&path, 1 << 17, Ok)?;
        conformance::check(&mut file)?;
        conformance::check_durability(file, |file| {
            drop(file);
            Ok(options.open(&path)?)
        })?;
        if let Some(flush) = CacheFlush::new(method) {
            let mut memory = Aligned([0; 8192]);
            let mut region = Region::new(&mut memory.0, flush)?;
            conformance::check(&mut region)?;
            let claimed = region.guarantees().contains(Guarantees::SURVIVES_POWER_LOSS);
            ensure!(claimed == (method != Method::Cvac), "{method:?} makes the wrong claim");
        }
        println!("conforms with {}", method.name());
    }
    Ok(())
}

fn grows_and_has_one_owner(path: &Path) -> Verdict {
    let mut map: Map<_, u64, u64> =
        FileOptions::new().grow_up_to(1 << 20).open_or_create(path, 8192, Tree::BTree)?;
    let mut transaction = map.transaction()?;
    (0..5000).try_for_each(|key| transaction.insert(key, key).map(drop))?;
    transaction.commit()?;
    let second = FileOptions::new().open_shared(path).map_err(|error| error.kind());
    ensure!(second.err() == Some(ErrorKind::ResourceBusy), "a second user got in");
    map.close()?;

    let share = || Shared::open(FileOptions::new().open_shared(path)?);
    let (mut one, mut other) = (share()?, share()?);
    let mut guard = one.write(patience())?;
    ensure!(matches!(other.read(|| false), Err(Error::TimedOut)), "the lock lets two in");
    guard.grow(2 << 20)?;
    guard.release()?;
    let guard = other.read(patience())?;
    ensure!(guard.stats()?.size_bytes == 2 << 20 && guard.len()? == 5000, "the growth is not seen");
    Ok(guard.check()?)
}

/// Takes the lock, and then adds 1 to one key after another, saying so each time.
fn write_until_killed(path: &Path) -> Verdict {
    let mut shared = Shared::open(FileOptions::new().method(Method::None).open_shared(path)?)?;
    let mut map = shared.write(patience())?;
    for done in map.last_sequence(0)? + 1.. {
        map.once(0, done).add(done % 300, 1)?;
        println!("{done}");
    }
    Ok(())
}

fn survives_kills(path: &Path, tree: Tree) -> Verdict {
    FileOptions::new().open_or_create::<Fixed<u64, u64>>(path, 1 << 16, tree)?.close()?;
    let mut shared = Shared::open(FileOptions::new().open_shared(path)?)?;
    for round in 1..=8 {
        let mut command = Command::new(std::env::current_exe()?);
        if let Some(emulator) = std::env::var_os("MTX_EMULATOR") {
            command = Command::new(emulator);
            command.arg(std::env::current_exe()?);
        }
        let mut writer = command.arg(path).arg("write").stdout(Stdio::piped()).spawn()?;
        let mut lines = BufReader::new(writer.stdout.take().ok_or("no pipe")?).lines();
        let seen = lines.nth(13 * round).ok_or("the writer has ended")??;
        ensure!(
            matches!(shared.read(|| false), Err(Error::TimedOut)),
            "a live writer was expelled"
        );
        writer.kill()?;
        writer.wait()?;
        // A line that is cut short gives a smaller number.
        let numbers =
            lines.map_while(Result::ok).chain([seen]).filter_map(|line| line.parse::<u64>().ok());
        let (acknowledged, map) = (numbers.max().unwrap_or(0), shared.read(patience())?);
        map.check()?;
        let (done, sum) =
            (map.last_sequence(0)?, map.iter()?.map(|entry| Ok(entry?.1)).sum::<Verdict<u64>>()?);
        ensure!(
            sum == done && (acknowledged..=acknowledged + 1).contains(&done),
            "{sum} of {done}, {acknowledged}"
        );
    }
    println!("{tree}: 8 killed writers expelled, with exact counts");
    Ok(())
}

fn main() -> Verdict {
    let mut arguments = std::env::args_os().skip(1);
    let path = std::path::PathBuf::from(arguments.next().ok_or("which folder?")?);
    if arguments.next().is_some() {
        return write_until_killed(&path);
    }
    conforms(&path)?;
    grows_and_has_one_owner(&path.join("growing"))?;
    [Tree::RedBlack, Tree::BTree]
        .into_iter()
        .try_for_each(|tree| survives_kills(&path.join(tree.name()), tree))
}
