//! SQLite and PostgreSQL: the two drivers that can also hold qel's own store.

mod postgres;
mod sqlite;

use qel_backend::{Context, Result};
use qel_model::EncodedTerm;

pub(crate) use self::postgres::PostgresPool;
pub(crate) use self::sqlite::SqliteFile;
use crate::driver::{Driver, Transaction};

/// A database that can hold a store.
pub(crate) trait Database: Driver {
    /// Starts a transaction. Its statements stop when `context` does.
    fn begin(&self, access: Access, context: &Context) -> Result<Box<dyn StoreTransaction>>;

    /// Itself, if it is SQLite.
    fn as_file(&self) -> Option<&SqliteFile> {
        None
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Reads one snapshot of any tables.
    Read,
    /// Reads one snapshot of qel's own tables.
    ReadStore,
    /// Writes, after waiting for any other writer to finish.
    Write,
}

/// The parts of keeping qel's own tables that each database does in its own way.
pub(crate) trait StoreTransaction: Transaction {
    /// Runs a statement, and gives the number of rows that it changed.
    fn execute(&mut self, sql: &str) -> Result<u64>;

    /// Whether this name, which is in lower case, leads to a table or view that is no other store's.
    fn has_table(&mut self, name: &str) -> Result<bool>;

    /// The schema of the store that is found, if the user has asked for another schema to be written to.
    fn foreign_store_schema(&mut self) -> Result<Option<String>> {
        Ok(None)
    }

    fn create_tables(&mut self) -> Result<()>;

    /// Readies the empty tables for a large load, if the user may, and says whether it has. They
    /// then have no indexes until [`create_indexes`](Self::create_indexes).
    fn drop_indexes(&mut self) -> Result<bool>;

    fn create_indexes(&mut self) -> Result<()>;

    /// Adds terms that are known to be new, with their ids.
    fn append_terms(&mut self, terms: &[(i64, EncodedTerm<'_>)]) -> Result<()>;

    /// Adds statements that are known to be new.
    fn append_statements(&mut self, statements: &[[i64; 4]]) -> Result<()>;
}
