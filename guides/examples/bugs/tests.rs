//! Each bug gets its diagnosis and its lines, and each twin passes.

use std::path::Path;

use mtx_core::engine::{Engine, Machine, ROOT_BYTES, Reader, Writer};
use mtx_core::format::STATE_LINE;
use mtx_core::{Map, Persist, Result, Tree};
use mtx_verify::{Bug, Explorer, Failure, Sim, SimError, Site, ensure};

use crate::{Example, Twin, account, load, position, queue, stack, tickets};

/// The function that `site` lies in, and the code on its line.
fn code_at(site: &Site) -> String {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let source = std::fs::read_to_string(workspace.join(site.file())).unwrap();
    let lines: Vec<_> = source.lines().take(site.line() as usize).map(str::trim).collect();
    let function = lines.iter().rev().find_map(|line| line.strip_prefix("fn ")).unwrap();
    format!("{}: {}", function.split(['<', '(']).next().unwrap(), lines.last().unwrap())
}

fn assert_blames(failure: &Failure, bug: Bug, code: &[&str]) {
    let diagnosis = failure.diagnosis().unwrap_or_else(|| panic!("no diagnosis: {failure}"));
    assert_eq!(diagnosis.bug, bug, "{failure}");
    assert_eq!(diagnosis.lines.iter().map(code_at).collect::<Vec<_>>(), code, "{failure}");
    for line in &diagnosis.lines {
        let name = Path::new(line.file()).file_name().unwrap().display();
        assert!(diagnosis.explanation.contains(&format!("at {name}:{}", line.line())), "{failure}");
    }
    assert!(failure.to_string().starts_with(&bug.to_string()), "{failure}");
    assert!(!failure.story.contains("line tables"), "{failure}");
}

/// The diagnosis must not depend on which failure the search happens to meet first.
fn check(example: Example, bug: Bug, code: &[&str], words: &str) {
    for seed in 0..4 {
        let failure = example.explore(Explorer::new().seed(seed), Twin::Buggy).unwrap_err();
        assert_blames(&failure, bug, code);
        assert!(failure.diagnosis().unwrap().explanation.contains(words), "{failure}");
    }
    let thorough = Explorer::new().later(usize::MAX, 8).depth(2);
    assert!(example.explore(thorough, Twin::Mended).unwrap().nested > 1000);
}

#[test]
fn the_queue_lacks_a_persist() {
    let code = ["push: self.store(slot(self.tail), item)?;", "push: self.store(TAIL, self.tail)?;"];
    check(queue::EXAMPLE, Bug::MissingPersist, &code, "no `persist` lies between them");
}

#[test]
fn the_stack_writes_in_the_wrong_order() {
    let code = [
        "push: memory.write(TOP, &above(top).to_le_bytes())?;",
        "push: memory.write(above(top), [value, top].map(u64::to_le_bytes).as_flattened())?;",
    ];
    check(stack::EXAMPLE, Bug::WrongOrder, &code, "before the one to nodes[0] at");
}

#[test]
fn the_position_tears() {
    let code = ["save: memory.write(copy(0), position.map(u64::to_le_bytes).as_flattened())?;"];
    check(position::EXAMPLE, Bug::TornWrite, &code, "one part of the write to copies[0] at");
}

#[test]
fn the_account_cannot_repeat_its_recovery() {
    let code = ["redo: memory.write(BALANCE, &sum.to_le_bytes())?;"; 2];
    check(account::EXAMPLE, Bug::UnrepeatableRecovery, &code, "did that work again");
}

#[test]
fn the_tickets_rely_on_a_killed_process() {
    let code = ["issue: memory.write(ISSUED, &ticket.to_le_bytes())?;", "serve: memory.persist()"];
    check(tickets::EXAMPLE, Bug::UnflushedAfterKill, &code, "The write to issued at");
}

#[test]
fn writes_of_a_map() {
    let mut memory = Sim::new(4096);
    Map::<_, u64, u64>::create(&mut memory, Tree::Avl).unwrap().close().unwrap();
    let life = |memory: &mut Sim, _: &mut u64| {
        let mut map = Map::<_, u64, u64>::open(memory)?;
        ensure!(map.get(&1)? == map.get(&2)?, "the keys differ");
        map.insert(1, 7)?;
        map.insert(2, 7)?;
        Ok(())
    };
    let failure = Explorer::new().explore(&memory, &0, life).unwrap_err();
    let code = ["writes_of_a_map: map.insert(1, 7)?;", "writes_of_a_map: map.insert(2, 7)?;"];
    assert_blames(&failure, Bug::NotAtomic, &code);
    assert!(failure.story.contains("inside the call at guides"), "{failure}");
}

#[test]
fn writes_through_dyn() {
    fn set(
        memory: &mut dyn Persist<Error = SimError>,
        offset: u64,
    ) -> std::result::Result<(), SimError> {
        memory.write(offset, &[1])?;
        memory.persist()
    }
    let life = |memory: &mut Sim, _: &mut u64| {
        ensure!(load(memory, 0)? == load(memory, 64)?, "the words differ");
        for offset in [0, 64] {
            set(memory, offset)?;
        }
        Ok(())
    };
    let failure = Explorer::new().explore(&Sim::new(128), &0, life).unwrap_err();
    assert_blames(&failure, Bug::NotAtomic, &["set: memory.write(offset, &[1])?;"; 2]);
    // No line tells the two apart, and both still have the helper's caller.
    assert_eq!(failure.diagnosis().unwrap().explanation.matches("(from tests.rs:").count(), 2);
}

mtx_core::steps! {
    enum Step {
        Add { amount: u64 } = 1,
    }
}

/// Its step is not idempotent: it adds to the total that the life found.
struct Adder {
    found: u64,
}

impl Machine for Adder {
    const NAME: &'static str = "adder";
    type Step = Step;

    fn next<P: Persist>(&mut self, _: &Step, _: Reader<'_, P>) -> Result<Option<Step>, P::Error> {
        Ok(None)
    }

    fn apply<P: Persist>(&self, step: &Step, writer: &mut Writer<'_, P>) -> Result<(), P::Error> {
        let Step::Add { amount } = *step;
        writer.set(TOTAL, self.found + amount)?;
        Ok(())
    }
}

/// The first word after the root, which lies in the state line.
const TOTAL: u64 = ROOT_BYTES as u64;

#[test]
fn writes_of_a_machine() {
    let mut memory = Sim::new(4096);
    Engine::create(&mut memory, Adder { found: 0 }, |_| Ok(())).unwrap().close().unwrap();
    let life = |memory: &mut Sim, known: &mut u64| {
        let adder = Adder { found: load(memory, STATE_LINE.end)? };
        let mut engine = Engine::open(&mut *memory, adder)?;
        let total: u64 = engine.reader()?.get(TOTAL)?;
        ensure!(total <= *known, "the total is {total}");
        *known = total + 1;
        engine.run(Step::Add { amount: 1 })?;
        Ok(engine.close()?)
    };
    let failure = Explorer::new().explore(&memory, &0, life).unwrap_err();
    let code = ["apply: writer.set(TOTAL, self.found + amount)?;"; 2];
    assert_blames(&failure, Bug::UnrepeatableRecovery, &code);
}
