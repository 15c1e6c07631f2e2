//! A job queue: `serde` structs, an index by due time, worker threads, a report from a snapshot, and an
//! upgrade that adds a field.
//!
//! `job_queue [FILE]` submits a few jobs, and works off all that are due.

use std::thread;
use std::time::{Duration, SystemTime};

use mtx_tables::{Database, Postcard, Result, Table};
use serde::{Deserialize, Serialize};

/// A job as the program's first version stored it.
#[derive(Serialize, Deserialize)]
struct OldJob {
    task: String,
    due: SystemTime,
}

#[derive(Serialize, Deserialize)]
struct Job {
    task: String,
    due: SystemTime,
    attempts: u32,
}

const OLD_JOBS: Table<u64, Postcard<OldJob>> = Table::new("jobs");
const JOBS: Table<u64, Postcard<Job>> = Table::new("jobs");
const BY_DUE: Table<(SystemTime, u64), ()> = Table::new("by due");
/// The ids and results of jobs, in the order in which they were finished.
const FINISHED: Table<u64, (u64, String)> = Table::new("finished");
const VERSION: Table<(), u32> = Table::new("version");

/// A job that is not finished so long after it was claimed is due again.
const LEASE: Duration = Duration::from_secs(60);

/// Brings the tables up to date, and creates those that are missing.
fn upgrade(queue: &Database) -> Result<()> {
    let transaction = queue.begin()?;
    if transaction.open(VERSION)?.insert(&(), &2)? < Some(2) {
        transaction.open(OLD_JOBS)?;
        transaction.open(FINISHED)?;
        let add_field = |id, OldJob { task, due }| (id, Job { task, due, attempts: 0 });
        transaction.convert(OLD_JOBS, JOBS, add_field)?;
    }
    transaction.commit()
}

fn submit(queue: &Database, task: &str, due: SystemTime) -> Result<u64> {
    let transaction = queue.begin()?;
    let mut jobs = transaction.open(JOBS)?;
    let id = jobs.len()? + transaction.open(FINISHED)?.len()?;
    jobs.put(&id, &Job { task: task.into(), due, attempts: 0 })?;
    transaction.open(BY_DUE)?.put(&(due, id), &())?;
    transaction.commit()?;
    Ok(id)
}

/// Takes the job that has been due longest. It stays in the queue, in case its worker dies.
fn claim(queue: &Database, now: SystemTime) -> Result<Option<(u64, Job)>> {
    let transaction = queue.begin()?;
    let (mut jobs, mut by_due) = (transaction.open(JOBS)?, transaction.open(BY_DUE)?);
    let Some(((due, id), ())) = by_due.range(..=(now,))?.next().transpose()? else {
        return Ok(None);
    };
    let renew = |job: Job| Job { due: now + LEASE, attempts: job.attempts + 1, ..job };
    let job = jobs.update(&id, |job| job.map(renew))?;
    by_due.remove(&(due, id))?;
    by_due.put(&(now + LEASE, id), &())?;
    transaction.commit()?;
    Ok(job.map(|job| (id, job)))
}

/// Records a result, unless another worker has finished the job meanwhile.
fn finish(queue: &Database, id: u64, result: &str) -> Result<()> {
    let transaction = queue.begin()?;
    if let Some(job) = transaction.open(JOBS)?.remove(&id)? {
        transaction.open(BY_DUE)?.remove(&(job.due, id))?;
        let mut finished = transaction.open(FINISHED)?;
        finished.put(&finished.len()?, &(id, result))?;
    }
    transaction.commit()
}

fn work(queue: &Database, now: impl Fn() -> SystemTime) -> Result<()> {
    while let Some((id, job)) = claim(queue, now())? {
        finish(queue, id, &job.task.to_uppercase())?;
    }
    Ok(())
}

/// How many jobs wait and how many are finished, at one moment. Workers go on meanwhile.
fn report(queue: &Database) -> Result<(u64, u64)> {
    let snapshot = queue.read()?;
    Ok((snapshot.table(JOBS)?.len()?, snapshot.table(FINISHED)?.len()?))
}

fn run(queue: &Database) -> Result<()> {
    upgrade(queue)?;
    for number in 0..20 {
        submit(queue, &format!("letter {number}"), SystemTime::now())?;
    }
    thread::scope(|scope| {
        let workers = [(); 4].map(|()| scope.spawn(|| work(queue, SystemTime::now)));
        println!("waiting and finished: {:?}", report(queue)?);
        workers.into_iter().try_for_each(|worker| worker.join().expect("no worker panics"))
    })
}

fn main() -> Result<()> {
    run(&Database::open(std::env::args().nth(1).unwrap_or("jobs.mtx".into()))?)
}

#[cfg(test)]
mod tests {
    use std::time::UNIX_EPOCH;

    use mtx_verify::{Explorer, Sim, Verdict, ensure};

    use super::*;

    /// Two jobs, as the program's first version left them.
    fn first_version(queue: &Database) -> Result<()> {
        let transaction = queue.begin()?;
        for id in 0..2 {
            transaction
                .open(OLD_JOBS)?
                .put(&id, &OldJob { task: "old".into(), due: UNIX_EPOCH })?;
            transaction.open(BY_DUE)?.put(&(UNIX_EPOCH, id), &())?;
        }
        transaction.commit()
    }

    /// Checks that each job is waiting or finished, just once, and that the index agrees.
    fn audit(queue: &Database) -> Verdict {
        let snapshot = queue.read()?;
        let jobs = snapshot.table(JOBS)?.iter()?.map(|row| row.map(|(id, job)| (job.due, id)));
        let mut waiting = jobs.collect::<Result<Vec<_>>>()?;
        waiting.sort();
        let index = snapshot.table(BY_DUE)?.keys()?.collect::<Result<Vec<_>>>()?;
        ensure!(index == waiting, "the index has {index:?}, and the jobs are {waiting:?}");
        let finished = snapshot.table(FINISHED)?.values()?.map(|row| row.map(|(id, _)| id));
        let mut ids = finished.collect::<Result<Vec<_>>>()?;
        ids.extend(waiting.iter().map(|&(_, id)| id));
        ids.sort();
        ensure!(ids.iter().copied().eq(0..ids.len() as u64), "lost or twice: {ids:?}");
        Ok(())
    }

    #[test]
    fn workers_finish_old_and_new_jobs_in_a_file() -> Verdict {
        let folder = tempfile::tempdir()?;
        first_version(&Database::open(folder.path().join("jobs"))?)?;
        for finished in [22, 42] {
            let queue = Database::open(folder.path().join("jobs"))?;
            run(&queue)?;
            audit(&queue)?;
            assert_eq!(report(&queue)?, (0, finished));
        }
        Ok(())
    }

    /// What the program has been told, and the time.
    #[derive(Clone)]
    struct Known {
        submitted: u64,
        finished: u64,
        now: SystemTime,
    }

    #[test]
    fn after_any_crash_no_job_is_lost_or_finished_twice() -> Verdict {
        let mut memory = Sim::new(1 << 17);
        Database::borrowing(&mut memory, first_version)?;
        let life = |memory: &mut Sim, known: &mut Known| {
            Database::borrowing(memory, |queue| {
                upgrade(queue)?;
                audit(queue)?;
                let (waiting, finished) = report(queue)?;
                let all = waiting + finished;
                ensure!(
                    all >= known.submitted && finished >= known.finished,
                    "{all} jobs are left"
                );

                // A slow worker comes back after another has done its job.
                known.now += 2 * LEASE;
                known.submitted = submit(queue, "new", known.now)? + 1;
                let (slow, _) = claim(queue, known.now)?.ok_or("no job is due")?;
                known.now += 2 * LEASE;
                work(queue, || known.now)?;
                known.finished = known.submitted;
                finish(queue, slow, "late")?;
                ensure!(report(queue)? == (0, known.submitted), "a job is not finished");
                audit(queue)
            })
        };
        let known = Known { submitted: 2, finished: 0, now: UNIX_EPOCH };
        Explorer::new().first(usize::MAX, 2).later(1, 1).depth(1).explore(&memory, &known, life)?;
        Ok(())
    }
}
