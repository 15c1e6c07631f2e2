//! What the lines of a script do in a pool of tables.

use std::rc::Rc;

use mtx_core::Bytes;
use mtx_tables::TableInfo;

use super::chosen::{Chosen, Open, Pool};
use super::update::{add_in, begin};
use crate::commands::apply::{Target, on_line};
use crate::commands::load::AHEAD;
use crate::failure::Outcome;
use crate::input::script::{Action, Line, Words};
use crate::kind::{Kind, Numbers};
use crate::output::excerpt;

pub struct Operation {
    table: Rc<Chosen>,
    key: Vec<u8>,
    action: Action<Vec<u8>>,
}

/// The pool's tables as the script begins, and the one that its lines are for.
pub struct Script {
    tables: Vec<Rc<Chosen>>,
    current: Option<Rc<Chosen>>,
    hex: bool,
}

impl Script {
    pub fn new(tables: &[TableInfo], first: Option<Chosen>, hex: bool) -> Self {
        let tables = tables.iter().map(|info| Rc::new(Chosen::listed(info, hex))).collect();
        Self { tables, current: first.map(Rc::new), hex }
    }
}

impl Operation {
    fn run(&self, table: &mut Open<'_, '_>) -> Outcome {
        match &self.action {
            Action::Put(value) => drop(table.put(&self.key[..], &value[..])?),
            Action::Del => drop(table.discard(&self.key[..])?),
            Action::Add(delta) => drop(add_in(&self.table, table, &self.key, *delta)?),
        }
        Ok(())
    }
}

/// Runs lines as one transaction, which a client tags with the last of them.
fn transact(pool: &mut Pool, lines: &[Line<Operation>], client: Option<u16>) -> Outcome {
    let Some(last) = lines.last() else { return Ok(()) };
    let tag = client.map(|client| (client, last.number));
    let Some(mut writer) = begin(pool, tag, &last.digest.to_le_bytes())? else { return Ok(()) };
    for run in lines.chunk_by(|a, b| Rc::ptr_eq(&a.operation.table, &b.operation.table)) {
        let mut table = run[0].operation.table.open(&mut writer)?;
        for group in run.chunks(AHEAD) {
            table.prefetch(&Vec::from_iter(group.iter().map(|line| &line.operation.key[..])));
            for line in group {
                let done = line.operation.run(&mut table);
                if lines.len() == 1 { done? } else { on_line(line.number, done)? }
            }
        }
    }
    Ok(writer.commit()?)
}

impl Target for Script {
    type Layout = Bytes;
    type Operation = Operation;

    fn parse(&mut self, words: Words<'_>) -> Result<Option<Operation>, String> {
        let (key, action) = match words {
            Words::Entry(key, action) => (key, action),
            Words::Table(name) => {
                let found =
                    self.tables.iter().find(|table| table.name == name).ok_or_else(|| {
                        format!(
                            "there is no table {}; `mtx tables` lists them",
                            excerpt(name.as_bytes())
                        )
                    })?;
                self.current = Some(found.clone());
                return Ok(None);
            }
        };
        let table = self.current.clone().ok_or(
            "the pool holds tables, so a write needs --table, or a line `table NAME` before it",
        )?;
        let key = table.key.encode(key.as_bytes())?;
        let action = action.parse(
            |value| table.value.encode(value),
            |delta| table.value.require_integer().and_then(|()| Numbers::delta(delta, self.hex)),
        )?;
        Ok(Some(Operation { table, key, action }))
    }

    fn perform(pool: &mut Pool, line: &Line<Operation>, client: Option<u16>) -> Outcome {
        transact(pool, std::slice::from_ref(line), client)
    }

    fn retry(pool: &mut Pool, line: &Line<Operation>, client: u16) -> Outcome {
        Self::perform(pool, line, Some(client))
    }

    fn all_at_once(pool: &mut Pool, lines: &[Line<Operation>], client: Option<u16>) -> Outcome {
        transact(pool, lines, client)
    }
}
