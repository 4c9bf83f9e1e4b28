//! The position and the change log of a store that is replicated. Other stores have neither, and
//! their writes pay for neither.
//!
//! `qel_replication` has one row, the [`State`]. `qel_log` has each write as one or more entries,
//! keyed by offset (the column `place`). Only a write's first entry has a checksum, so a write whose
//! start was trimmed from the log is never found.

use std::time::{Duration, SystemTime};

use qel_backend::{Change, Checksum, Position, Result, Standing};
use qel_model::{EncodedTerm, Row, RowBatch};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::buffer::Operation;
use super::{LOG, REPLICATION, ROWS_PER_STATEMENT, damaged, query_of, read_statements};
use crate::database::StoreTransaction;
use crate::parameter;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) position: Position,
    /// The most statements in the log.
    pub(super) capacity: u64,
    /// How many statements were ever added or removed: the offset of the next entry in the log.
    pub(super) changed: u64,
    pub(super) origin: Option<String>,
    /// When a replica last received its origin's position, in milliseconds since 1970.
    pub(super) confirmed: Option<u64>,
}

impl State {
    pub(super) fn read(transaction: &mut dyn StoreTransaction) -> Result<Option<Self>> {
        if !transaction.has_table(REPLICATION)? {
            return Ok(None);
        }
        let state = transaction.values(&format!("SELECT state FROM {REPLICATION}"))?.concat();
        serde_json::from_str(&state).map(Some).map_err(damaged)
    }

    /// Adds the two tables, which stay without a state until one is [saved](Self::save).
    pub(super) fn create_tables(transaction: &mut dyn StoreTransaction) -> Result<()> {
        let statements = [
            format!("CREATE TABLE {REPLICATION} (state TEXT NOT NULL)"),
            format!("INSERT INTO {REPLICATION} VALUES ('')"),
            format!(
                "CREATE TABLE {LOG} (place BIGINT PRIMARY KEY, since BIGINT NOT NULL, checksum TEXT, \
                 operation TEXT NOT NULL, statements TEXT NOT NULL)"
            ),
            format!("CREATE INDEX qel_log_by_number ON {LOG} (since)"),
        ];
        statements.iter().try_for_each(|sql| transaction.execute(sql).map(drop))
    }

    /// Stores this state, and cuts the log to its capacity.
    pub(super) fn save(&self, transaction: &mut dyn StoreTransaction) -> Result<()> {
        let state = parameter(&serde_json::to_string(self).map_err(damaged)?);
        transaction.execute(&format!("UPDATE {REPLICATION} SET state = {state}"))?;
        let oldest = self.changed.saturating_sub(self.capacity);
        transaction.execute(&format!("DELETE FROM {LOG} WHERE place < {oldest}")).map(drop)
    }

    pub(super) fn standing(self) -> Standing {
        let mut standing = Standing::default();
        standing.position =
            (self.origin.is_none() || self.confirmed.is_some()).then_some(self.position);
        standing.age = self.confirmed.map(|then| Duration::from_millis(now().saturating_sub(then)));
        standing.origin = self.origin;
        standing
    }
}

/// Keeps the state and the log in step with one write.
pub(super) struct ChangeLog {
    pub(super) state: State,
    before: State,
}

impl ChangeLog {
    pub(super) fn new(state: State) -> Self {
        Self { before: state.clone(), state }
    }

    /// Logs statements that were really added or removed. Their terms must still be in the dictionary.
    pub(super) fn record(
        &mut self,
        transaction: &mut dyn StoreTransaction,
        operation: Operation,
        statements: &[[i64; 4]],
    ) -> Result<()> {
        for statements in statements.chunks(ROWS_PER_STATEMENT) {
            let (ids, mut parts) = (query_of(statements, 4, transaction.dialect()), Vec::new());
            read_statements(transaction, &ids, &mut |rows| {
                parts.push(rows);
                Ok(())
            })?;
            parts.iter().try_for_each(|rows| self.append(transaction, operation, rows))?;
        }
        Ok(())
    }

    fn append(
        &mut self,
        transaction: &mut dyn StoreTransaction,
        operation: Operation,
        rows: &RowBatch,
    ) -> Result<()> {
        let sum = &mut self.state.position.checksum;
        let name = match operation {
            Operation::Insert => {
                *sum = add_to_checksum(*sum, rows);
                INSERT
            }
            Operation::Delete => {
                sum.0 = sum.0.wrapping_sub(add_to_checksum(Checksum::default(), rows).0);
                DELETE
            }
        };
        let offset = self.state.changed;
        self.state.changed += rows.len() as u64;
        if self.state.changed - self.before.changed > self.state.capacity {
            return Ok(());
        }
        let Position { number, checksum } = self.before.position;
        let checksum =
            if offset == self.before.changed { format!("'{checksum}'") } else { "NULL".to_owned() };
        let statements: Vec<Vec<_>> = rows
            .rows()
            .map(|row| row.cells().flatten().map(EncodedTerm::as_str).collect())
            .collect();
        let statements = parameter(&serde_json::to_string(&statements).map_err(damaged)?);
        let values = format!("{offset}, {number}, {checksum}, '{name}', {statements}");
        transaction.execute(&format!("INSERT INTO {LOG} VALUES ({values})")).map(drop)
    }
}

const INSERT: &str = "insert";
const DELETE: &str = "delete";

/// The offset in the log of the change that was made at `position`.
pub(super) fn find(
    transaction: &mut dyn StoreTransaction,
    position: Position,
) -> Result<Option<u64>> {
    let Position { number, checksum } = position;
    let offsets = transaction.values(&format!(
        "SELECT CAST(place AS VARCHAR) FROM {LOG} WHERE since = {number} AND checksum = '{checksum}'"
    ))?;
    offsets.first().map(|offset| offset.parse().map_err(damaged)).transpose()
}

/// Passes on the log from `offset` to its end.
pub(super) fn replay(
    transaction: &mut dyn StoreTransaction,
    offset: u64,
    each: &mut dyn FnMut(Change) -> Result<()>,
) -> Result<()> {
    let sql =
        format!("SELECT operation, statements FROM {LOG} WHERE place >= {offset} ORDER BY place");
    transaction.query(&sql, &mut |cells| {
        let statements: Vec<[String; 4]> =
            serde_json::from_str(cells[1].unwrap_or_default()).map_err(damaged)?;
        let mut rows = RowBatch::new(4);
        for statement in &statements {
            rows.push(statement.iter().map(|term| Some(EncodedTerm::new_unchecked(term))));
        }
        each(if cells[0] == Some(INSERT) { Change::Insert(rows) } else { Change::Delete(rows) })
    })
}

/// `checksum` with the statements of `rows` added.
pub(super) fn add_to_checksum(checksum: Checksum, rows: &RowBatch) -> Checksum {
    Checksum(rows.rows().map(hash).fold(checksum.0, u128::wrapping_add))
}

/// The first half of the SHA-256 of the terms, each after its length.
fn hash(statement: Row<'_>) -> u128 {
    let mut hasher = Sha256::new();
    for term in statement.cells().flatten().map(EncodedTerm::as_str) {
        hasher.update((term.len() as u64).to_be_bytes());
        hasher.update(term);
    }
    let digest = hasher.finalize();
    u128::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

/// Milliseconds since 1970.
pub(super) fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
