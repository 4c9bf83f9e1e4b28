//! The one way that a store changes.
//!
//! A write is one transaction, and writers take turns. The turn starts before the first change is
//! asked for, so changes that a query computes on demand see a store that nobody else alters.

use futures::TryStreamExt;
use qel_backend::{
    Change, ChangeStream, Checksum, Context, Error, ErrorKind, Feed, Result, WriteReport,
};
use qel_model::{EncodedTerm, Summary};
use tokio::runtime::Handle;

use super::chunk::{ANY_SOURCE, Chunk, Operation};
use super::journal::{self, Journal, State};
use super::{ABSENT, PORTION, STATEMENTS, TERMS, damaged, look_up, query_of};
use crate::database::{Access, Database, Session};

/// From this many statements, it is faster to index an empty store after loading it.
const BULK: usize = 10_000;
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
    let (Feed { from, to, changes, .. }, heard) = (feed, journal::now());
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
    (state.position, state.confirmed) = (to, Some(heard));
    writer.commit().map(drop)
}

struct Writer {
    session: Box<dyn Session>,
    summary: Summary,
    /// The summary's count of triples before this write.
    size_before: u64,
    inserted: u64,
    deleted: u64,
    /// Only a replicated store has one.
    journal: Option<Journal>,
}

impl Writer {
    fn begin(database: &dyn Database, context: &Context) -> Result<Self> {
        let mut session = super::begin(database, Access::Write, context)?;
        let summary = super::summary(&mut *session)?;
        let journal = State::read(&mut *session)?.map(Journal::new);
        Ok(Self { session, size_before: size(&summary), summary, inserted: 0, deleted: 0, journal })
    }

    fn state(&mut self) -> Option<&mut State> {
        self.journal.as_mut().map(|journal| &mut journal.state)
    }

    fn replica(&mut self) -> Result<&mut State> {
        let state = self.state().filter(|state| state.origin.is_some());
        state.ok_or_else(|| Error::new(ErrorKind::Denied, "the store is not a replica"))
    }

    /// Empties a replica for a snapshot.
    fn clear(&mut self) -> Result<()> {
        self.deleted += self.session.execute(&format!("DELETE FROM {STATEMENTS}"))?;
        self.session.execute(&format!("DELETE FROM {TERMS}"))?;
        self.summary = Summary::empty();
        self.replica()?.position.checksum = Checksum::default();
        Ok(())
    }

    fn apply_all(&mut self, mut changes: ChangeStream, context: &Context) -> Result<()> {
        let mut chunk = Chunk::new(Operation::Insert);
        while let Some(change) = Handle::current().block_on(context.run(changes.try_next()))? {
            let (operation, rows) = match &change {
                Change::Insert(rows) => (Operation::Insert, rows),
                Change::Delete(rows) => (Operation::Delete, rows),
            };
            if operation != chunk.operation || chunk.is_full() {
                self.apply(std::mem::replace(&mut chunk, Chunk::new(operation)))?;
            }
            chunk.add(rows)?;
        }
        self.apply(chunk)
    }

    fn apply(&mut self, mut chunk: Chunk) -> Result<()> {
        chunk.sort();
        match chunk.operation {
            _ if chunk.statements.is_empty() => Ok(()),
            Operation::Insert => self.insert(&chunk),
            Operation::Delete => self.delete(&chunk),
        }
    }

    fn commit(mut self) -> Result<WriteReport> {
        let changed = self.inserted + self.deleted;
        if changed > 0 {
            super::record(&mut *self.session, &self.summary)?;
            // The planner's statistics are renewed after a large change, and whenever small ones have doubled the store.
            let size = size(&self.summary);
            if changed * 10 >= size || size.checked_ilog2() != self.size_before.checked_ilog2() {
                self.session.execute(&format!("ANALYZE {TERMS}"))?;
                self.session.execute(&format!("ANALYZE {STATEMENTS}"))?;
            }
        }
        if let Some(journal) = &self.journal {
            journal.state.save(&mut *self.session)?;
        }
        self.session.commit()?;
        Ok(WriteReport::counted(self.inserted, self.deleted))
    }

    fn insert(&mut self, chunk: &Chunk) -> Result<()> {
        // Describing the statements overlaps with storing them.
        let (inserted, summary) = std::thread::scope(|scope| {
            let summary = scope.spawn(|| chunk.summary());
            (
                self.store(chunk),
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

    /// Adds the chunk's terms and statements, and counts the statements that were new.
    fn store(&mut self, chunk: &Chunk) -> Result<u64> {
        let session = &mut *self.session;
        let terms = chunk.terms();
        let last_known = session.number("max(id)", &format!("FROM {TERMS}"))?;
        let is_empty = last_known == ABSENT;
        let mut ids = if is_empty { vec![ABSENT; terms.len()] } else { look_up(session, &terms)? };
        let mut new_terms = Vec::new();
        for ((id, term), next) in
            ids.iter_mut().zip(terms).filter(|(id, _)| **id == ABSENT).zip(last_known + 1..)
        {
            *id = next;
            new_terms.push((next, term));
        }
        // A statement with a new term is new itself, and needs no search.
        let statements =
            chunk.statements.iter().map(|places| places.map(|place| ids[place as usize]));
        let (new, doubtful): (Vec<_>, Vec<_>) =
            statements.partition(|ids| ids.iter().any(|&id| id > last_known));

        let is_bulk = is_empty && new.len() >= BULK;
        if is_bulk {
            session.drop_indexes()?;
        }
        session.append_terms(&new_terms)?;
        session.append_statements(&new)?;
        if is_bulk {
            session.create_indexes()?;
        }
        if let Some(journal) = &mut self.journal {
            journal.record(session, Operation::Insert, &new)?;
        }
        let insert =
            |rows| format!("INSERT INTO {STATEMENTS} {rows} WHERE TRUE ON CONFLICT DO NOTHING");
        Ok(new.len() as u64 + self.change(Operation::Insert, &doubtful, 4, insert)?)
    }

    fn delete(&mut self, chunk: &Chunk) -> Result<()> {
        let terms = chunk.terms();
        let ids = look_up(&mut *self.session, &terms)?;
        let id = |place| if place == ANY_SOURCE { ABSENT } else { ids[place as usize] };
        let (triples, quads): (Vec<_>, Vec<_>) =
            chunk.statements.iter().partition(|places| places[3] == ANY_SOURCE);
        for (statements, width) in [(triples, 3), (quads, 4)] {
            let statements: Vec<_> =
                statements.into_iter().map(|places: [_; 4]| places.map(id)).collect();
            let columns = COLUMNS[..width].join(", ");
            self.deleted += self.change(Operation::Delete, &statements, width, |rows| {
                format!("DELETE FROM {STATEMENTS} WHERE ({columns}) IN ({rows})")
            })?;
        }
        self.forget_unused(chunk, &terms, &ids)
    }

    /// Removes the literals that no statement has any more, and such properties from the summary.
    /// Other terms stay: they may be sources, which no index finds.
    fn forget_unused(
        &mut self,
        chunk: &Chunk,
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
            chunk.statements.iter().map(|places| places[1] as usize).collect();
        for place in properties.into_iter().filter(|&place| terms[place].is_iri()) {
            if self.session.number(
                "1",
                &format!("FROM {STATEMENTS} WHERE property = {} LIMIT 1", ids[place]),
            )? == 0
            {
                self.summary.properties.remove(terms[place].text().unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Like [`for_rows`](Self::for_rows), and tells the journal which statements it changed.
    fn change(
        &mut self,
        operation: Operation,
        rows: &[[i64; 4]],
        width: usize,
        statement: impl Fn(String) -> String,
    ) -> Result<u64> {
        let Some(journal) = &mut self.journal else { return self.for_rows(rows, width, statement) };
        let columns = COLUMNS.map(|column| format!("CAST({column} AS VARCHAR)")).join(", ");
        let mut changed = Vec::new();
        for rows in rows.chunks(PORTION) {
            let sql = statement(query_of(rows, width, self.session.dialect()));
            self.session.query(&format!("{sql} RETURNING {columns}"), &mut |cells| {
                let mut ids = [ABSENT; 4];
                for (id, cell) in ids.iter_mut().zip(cells) {
                    *id = cell.unwrap_or_default().parse().map_err(damaged)?;
                }
                changed.push(ids);
                Ok(())
            })?;
        }
        journal.record(&mut *self.session, operation, &changed)?;
        Ok(changed.len() as u64)
    }

    /// Runs `statement` on queries for the first `width` ids of `rows`, and counts what it changes.
    fn for_rows<const N: usize>(
        &mut self,
        rows: &[[i64; N]],
        width: usize,
        statement: impl Fn(String) -> String,
    ) -> Result<u64> {
        let dialect = self.session.dialect();
        rows.chunks(PORTION)
            .map(|rows| self.session.execute(&statement(query_of(rows, width, dialect))))
            .sum()
    }
}

pub(super) fn is_a_replica(origin: &str) -> Error {
    Error::new(ErrorKind::Denied, format!("the store is a replica of {origin}: write to that peer"))
}

fn size(summary: &Summary) -> u64 {
    summary.properties.values().map(|property| property.triples).sum()
}
