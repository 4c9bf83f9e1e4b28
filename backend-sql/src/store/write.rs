//! Writes to a store.
//!
//! A write is one transaction, and writers take turns. The lock is taken before the first change is
//! read from the stream, so an update that computes its changes sees a store that nobody else alters.

use futures::TryStreamExt;
use qel_backend::{
    Change, ChangeStream, Checksum, Context, Error, ErrorKind, Feed, Result, WriteReport,
};
use qel_model::{EncodedTerm, Summary};
use tokio::runtime::Handle;

use super::buffer::{ANY_SOURCE, Operation, WriteBuffer};
use super::change_log::{self, ChangeLog, State};
use super::{ABSENT, ROWS_PER_STATEMENT, STATEMENTS, TERMS, damaged, look_up, query_of};
use crate::database::{Access, Database, StoreTransaction};

/// From this many statements, it is faster to index an empty store after loading it.
const BULK_LOAD_THRESHOLD: usize = 10_000;
const COLUMNS: [&str; 4] = ["subject", "property", "object", "source"];

/// Applies all of `changes`, or none.
pub(crate) fn write(
    database: &dyn Database,
    changes: ChangeStream,
    context: &Context,
) -> Result<WriteReport> {
    let mut writer = Writer::begin(database, context)?;
    if let Some(origin) = writer.state().and_then(|state| state.origin.as_deref()) {
        return Err(is_a_replica(origin));
    }
    writer.apply_all(changes, context)?;
    let has_changed = writer.inserted + writer.deleted > 0;
    if let Some(state) = writer.state().filter(|_| has_changed) {
        state.position.number += 1;
    }
    writer.commit()
}

/// Takes a replica to the end of `feed`, or leaves it as it is.
pub(super) fn apply(database: &dyn Database, feed: Feed, context: &Context) -> Result<()> {
    let (Feed { from, to, changes, .. }, received_at) = (feed, change_log::now());
    let mut writer = Writer::begin(database, context)?;
    let position = writer.replica()?.position;
    match from {
        None => writer.clear()?,
        Some(from) if from == position => {}
        Some(_) => {
            let message = "the changes do not start at the replica's position";
            return Err(Error::new(ErrorKind::Failed, message));
        }
    }
    writer.apply_all(changes, context)?;
    let state = writer.replica()?;
    let (found, wanted) = (state.position.checksum, to.checksum);
    if found != wanted {
        let message =
            format!("the changes lead to the checksum {found}, not the origin's {wanted}");
        return Err(Error::new(ErrorKind::Data, message));
    }
    (state.position, state.confirmed) = (to, Some(received_at));
    writer.commit().map(drop)
}

struct Writer {
    transaction: Box<dyn StoreTransaction>,
    summary: Summary,
    /// The summary's count of triples before this write.
    size_before: u64,
    inserted: u64,
    deleted: u64,
    /// Only a replicated store has one.
    change_log: Option<ChangeLog>,
}

impl Writer {
    fn begin(database: &dyn Database, context: &Context) -> Result<Self> {
        let mut transaction = super::begin(database, Access::Write, context)?;
        let summary = super::summary(&mut *transaction)?;
        let change_log = State::read(&mut *transaction)?.map(ChangeLog::new);
        Ok(Self {
            transaction,
            size_before: size(&summary),
            summary,
            inserted: 0,
            deleted: 0,
            change_log,
        })
    }

    fn state(&mut self) -> Option<&mut State> {
        self.change_log.as_mut().map(|change_log| &mut change_log.state)
    }

    fn replica(&mut self) -> Result<&mut State> {
        let state = self.state().filter(|state| state.origin.is_some());
        state.ok_or_else(|| Error::new(ErrorKind::Denied, "the store is not a replica"))
    }

    /// Empties a replica for a snapshot.
    fn clear(&mut self) -> Result<()> {
        self.deleted += self.transaction.execute(&format!("DELETE FROM {STATEMENTS}"))?;
        self.transaction.execute(&format!("DELETE FROM {TERMS}"))?;
        self.summary = Summary::empty();
        self.replica()?.position.checksum = Checksum::default();
        Ok(())
    }

    fn apply_all(&mut self, mut changes: ChangeStream, context: &Context) -> Result<()> {
        let mut buffer = WriteBuffer::new(Operation::Insert);
        while let Some(change) = Handle::current().block_on(context.run(changes.try_next()))? {
            let (operation, rows) = match &change {
                Change::Insert(rows) => (Operation::Insert, rows),
                Change::Delete(rows) => (Operation::Delete, rows),
            };
            if operation != buffer.operation || buffer.is_full() {
                self.apply(std::mem::replace(&mut buffer, WriteBuffer::new(operation)))?;
            }
            buffer.add(rows)?;
        }
        self.apply(buffer)
    }

    fn apply(&mut self, mut buffer: WriteBuffer) -> Result<()> {
        buffer.sort();
        match buffer.operation {
            _ if buffer.statements.is_empty() => Ok(()),
            Operation::Insert => self.insert(&buffer),
            Operation::Delete => self.delete(&buffer),
        }
    }

    fn commit(mut self) -> Result<WriteReport> {
        let changed = self.inserted + self.deleted;
        if changed > 0 {
            super::save_summary(&mut *self.transaction, &self.summary)?;
            // The planner's statistics are renewed after a large change, and whenever small ones have doubled the store.
            let size = size(&self.summary);
            if changed * 10 >= size || size.checked_ilog2() != self.size_before.checked_ilog2() {
                self.transaction.execute(&format!("ANALYZE {TERMS}"))?;
                self.transaction.execute(&format!("ANALYZE {STATEMENTS}"))?;
            }
        }
        if let Some(change_log) = &self.change_log {
            change_log.state.save(&mut *self.transaction)?;
        }
        self.transaction.commit()?;
        Ok(WriteReport::counted(self.inserted, self.deleted))
    }

    fn insert(&mut self, buffer: &WriteBuffer) -> Result<()> {
        // The summary is computed on another core while the statements are stored.
        let (inserted, summary) = std::thread::scope(|scope| {
            let summary = scope.spawn(|| buffer.summary());
            (
                self.store(buffer),
                summary.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            )
        });
        let inserted = inserted?;
        if inserted > 0 {
            self.summary.merge(&summary);
            self.inserted += inserted;
        }
        Ok(())
    }

    /// Adds the buffer's terms and statements, and counts the statements that were new.
    fn store(&mut self, buffer: &WriteBuffer) -> Result<u64> {
        let transaction = &mut *self.transaction;
        let terms = buffer.terms();
        let last_known = transaction.number("max(id)", &format!("FROM {TERMS}"))?;
        let is_empty = last_known == ABSENT;
        let mut ids =
            if is_empty { vec![ABSENT; terms.len()] } else { look_up(transaction, &terms)? };
        let mut new_terms = Vec::new();
        for ((id, term), next) in
            ids.iter_mut().zip(terms).filter(|(id, _)| **id == ABSENT).zip(last_known + 1..)
        {
            *id = next;
            new_terms.push((next, term));
        }
        // A statement with a new term is new itself, and needs no search.
        let statements = buffer
            .statements
            .iter()
            .map(|local_ids| local_ids.map(|local_id| ids[local_id as usize]));
        let (new, possibly_stored): (Vec<_>, Vec<_>) =
            statements.partition(|ids| ids.iter().any(|&id| id > last_known));

        let is_bulk = is_empty && new.len() >= BULK_LOAD_THRESHOLD && transaction.drop_indexes()?;
        transaction.append_terms(&new_terms)?;
        transaction.append_statements(&new)?;
        if is_bulk {
            transaction.create_indexes()?;
        }
        if let Some(change_log) = &mut self.change_log {
            change_log.record(transaction, Operation::Insert, &new)?;
        }
        let insert =
            |rows| format!("INSERT INTO {STATEMENTS} {rows} WHERE TRUE ON CONFLICT DO NOTHING");
        Ok(new.len() as u64 + self.change(Operation::Insert, &possibly_stored, 4, insert)?)
    }

    fn delete(&mut self, buffer: &WriteBuffer) -> Result<()> {
        let terms = buffer.terms();
        let ids = look_up(&mut *self.transaction, &terms)?;
        let id = |local_id| if local_id == ANY_SOURCE { ABSENT } else { ids[local_id as usize] };
        let (triples, quads): (Vec<_>, Vec<_>) =
            buffer.statements.iter().partition(|local_ids| local_ids[3] == ANY_SOURCE);
        for (statements, width) in [(triples, 3), (quads, 4)] {
            let statements: Vec<_> =
                statements.into_iter().map(|local_ids: [_; 4]| local_ids.map(id)).collect();
            let columns = COLUMNS[..width].join(", ");
            self.deleted += self.change(Operation::Delete, &statements, width, |rows| {
                format!("DELETE FROM {STATEMENTS} WHERE ({columns}) IN ({rows})")
            })?;
        }
        self.remove_unused_terms(buffer, &terms, &ids)
    }

    /// Removes the literals that no statement has any more, and such properties from the summary.
    /// Other terms stay: they may be sources, which no index finds.
    fn remove_unused_terms(
        &mut self,
        buffer: &WriteBuffer,
        terms: &[EncodedTerm<'_>],
        ids: &[i64],
    ) -> Result<()> {
        let literals: Vec<_> = terms
            .iter()
            .zip(ids)
            .filter(|(term, _)| term.is_literal())
            .map(|(_, &id)| [id])
            .collect();
        self.for_rows(&literals, 1, |rows| {
            format!("DELETE FROM {TERMS} WHERE id IN ({rows}) AND NOT EXISTS (SELECT 1 FROM {STATEMENTS} WHERE object = id)")
        })?;
        let properties: std::collections::BTreeSet<_> =
            buffer.statements.iter().map(|local_ids| local_ids[1] as usize).collect();
        for local_id in properties.into_iter().filter(|&local_id| terms[local_id].is_iri()) {
            if self.transaction.number(
                "1",
                &format!("FROM {STATEMENTS} WHERE property = {} LIMIT 1", ids[local_id]),
            )? == 0
            {
                self.summary.properties.remove(terms[local_id].text().unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Like [`for_rows`](Self::for_rows), and tells the change log which statements it changed.
    fn change(
        &mut self,
        operation: Operation,
        rows: &[[i64; 4]],
        width: usize,
        statement: impl Fn(String) -> String,
    ) -> Result<u64> {
        let Some(change_log) = &mut self.change_log else {
            return self.for_rows(rows, width, statement);
        };
        let columns = COLUMNS.map(|column| format!("CAST({column} AS VARCHAR)")).join(", ");
        let mut changed = Vec::new();
        for rows in rows.chunks(ROWS_PER_STATEMENT) {
            let sql = statement(query_of(rows, width, self.transaction.dialect()));
            self.transaction.query(&format!("{sql} RETURNING {columns}"), &mut |cells| {
                let mut ids = [ABSENT; 4];
                for (id, cell) in ids.iter_mut().zip(cells) {
                    *id = cell.unwrap_or_default().parse().map_err(damaged)?;
                }
                changed.push(ids);
                Ok(())
            })?;
        }
        change_log.record(&mut *self.transaction, operation, &changed)?;
        Ok(changed.len() as u64)
    }

    /// Runs `statement` on queries for the first `width` ids of `rows`, and counts what it changes.
    fn for_rows<const N: usize>(
        &mut self,
        rows: &[[i64; N]],
        width: usize,
        statement: impl Fn(String) -> String,
    ) -> Result<u64> {
        let dialect = self.transaction.dialect();
        rows.chunks(ROWS_PER_STATEMENT)
            .map(|rows| self.transaction.execute(&statement(query_of(rows, width, dialect))))
            .sum()
    }
}

pub(super) fn is_a_replica(origin: &str) -> Error {
    Error::new(ErrorKind::Denied, format!("the store is a replica of {origin}: write to that peer"))
}

fn size(summary: &Summary) -> u64 {
    summary.properties.values().map(|property| property.triples).sum()
}
