//! Reading an interpreter's result file into rows.

mod rssdb;
mod sesame;
mod xml;

use std::collections::HashSet;
use std::io::Read;

use qel_backend::model::{EncodedTerm, RowBatch};
use qel_backend::{BatchSender, Reservation, Result};

use self::xml::Document;
use crate::plan::{Plan, Row, Select, Tuple};

/// Takes each tuple, with the select that it answers.
type Visit<'a> = dyn FnMut(&Select, &Tuple) -> Result<()> + 'a;

/// Sends the rows of `file`, each once.
pub(crate) fn read(plan: &Plan, width: usize, file: impl Read, sender: &BatchSender) -> Result<()> {
    let mut rows = DistinctRows {
        batch: RowBatch::new(width),
        seen: HashSet::new(),
        held: sender.context().reserve(),
    };
    tuples(plan, file, &mut |select, tuple| {
        sender.context().check()?;
        select.expand(tuple, &mut |row| rows.push(&row, sender))
    })?;
    sender.send(rows.batch)
}

pub(crate) fn tuples(plan: &Plan, file: impl Read, visit: &mut Visit<'_>) -> Result<()> {
    let mut document = Document::open(file)?;
    if plan.dialect.is_sesame() {
        sesame::read(&mut document, &plan.branches, visit)?;
    } else {
        rssdb::read(&mut document, &plan.branches, visit)?;
    }
    document.finish()
}

/// RQL returns bags, and branches overlap.
struct DistinctRows {
    batch: RowBatch,
    seen: HashSet<Vec<Option<Box<str>>>>,
    held: Reservation,
}

impl DistinctRows {
    fn push(&mut self, row: &Row<'_>, sender: &BatchSender) -> Result<()> {
        if !self.seen.insert(row.iter().map(|cell| cell.map(Box::from)).collect()) {
            return Ok(());
        }
        let size = |cell: &Option<&str>| size_of::<Box<str>>() + cell.map_or(0, str::len);
        self.held.grow(row.iter().map(size).sum())?;
        self.batch.push(row.iter().map(|cell| cell.map(EncodedTerm::new_unchecked)));
        if self.batch.is_full() { sender.send(self.batch.take()) } else { Ok(()) }
    }
}
