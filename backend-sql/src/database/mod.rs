//! The two drivers behind one blocking interface. SQL that passes through it may hold
//! [parameter markers](crate::parameters).

mod names;
mod postgres;
mod sqlite;

use qel_backend::{Context, Error, ErrorKind, Result};
use qel_model::EncodedTerm;

pub(crate) use self::names::{Identifier, table_name};
pub(crate) use self::postgres::PostgresPool;
pub(crate) use self::sqlite::SqliteFile;
use crate::dialect::{Dialect, SqlType};

/// A database that can be connected to.
pub(crate) trait Database: Send + Sync {
    fn dialect(&self) -> &'static dyn Dialect;

    /// Starts a transaction. Its statements stop when `context` does.
    fn begin(&self, access: Access, context: &Context) -> Result<Box<dyn Transaction>>;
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

/// Is called with the cells of each row of a result.
pub(crate) type RowHandler<'a> = &'a mut dyn FnMut(&[Option<&str>]) -> Result<()>;

/// One transaction. Dropping it rolls it back.
pub(crate) trait Transaction: Catalog + Storage {
    fn dialect(&self) -> &'static dyn Dialect;

    /// Runs a statement, and gives the number of rows that it changed.
    fn execute(&mut self, sql: &str) -> Result<u64>;

    /// Runs a query whose columns are all text.
    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()>;

    fn commit(self: Box<Self>) -> Result<()>;

    /// All rows of a small result.
    fn rows(&mut self, sql: &str) -> Result<Vec<Vec<Option<String>>>> {
        let mut rows = Vec::new();
        self.query(sql, &mut |cells| {
            rows.push(cells.iter().map(|cell| cell.map(str::to_owned)).collect());
            Ok(())
        })?;
        Ok(rows)
    }

    /// The cells of a small result of one column, without its nulls.
    fn values(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(self.rows(sql)?.into_iter().flatten().flatten().collect())
    }

    /// The one number that `SELECT expression rest` gives, or 0 for null.
    fn number(&mut self, expression: &str, rest: &str) -> Result<i64> {
        let values = self.values(&format!("SELECT CAST({expression} AS VARCHAR) {rest}"))?;
        values.first().map_or(Ok(0), |value| {
            value.parse().map_err(|cause| Error::caused_by(ErrorKind::Data, &cause))
        })
    }
}

/// What a database says about its tables.
pub(crate) trait Catalog {
    /// Whether a table or view has this name, which is in lower case.
    fn has_table(&mut self, name: &str) -> Result<bool>;

    /// The columns of a table, a view or a query in parentheses.
    fn columns(&mut self, table: &str) -> Result<Vec<Column>>;

    /// The names of the user's tables, sorted.
    fn tables(&mut self) -> Result<Vec<String>>;

    /// One row for each column of each key of `table`, in order: the foreign key's name (null in
    /// the primary key), the column, the parent table, and its column (null for its primary key).
    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>>;

    /// An expression that tells apart the rows of the table `t`, which has no key.
    fn row_identity(&self) -> &'static str;

    /// Whether a name that is not delimited matches in any letter case.
    fn ignores_case(&self) -> bool;
}

/// The parts of keeping qel's own tables that each database does in its own way.
pub(crate) trait Storage {
    fn create_tables(&mut self) -> Result<()>;

    /// Readies the empty tables for a large load. They have no indexes until [`create_indexes`](Self::create_indexes).
    fn drop_indexes(&mut self) -> Result<()>;

    fn create_indexes(&mut self) -> Result<()>;

    /// Adds terms that are known to be new, with their ids.
    fn append_terms(&mut self, terms: &[(i64, EncodedTerm<'_>)]) -> Result<()>;

    /// Adds statements that are known to be new.
    fn append_statements(&mut self, statements: &[[i64; 4]]) -> Result<()>;
}

/// A column of a user's table.
#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// The SQL that reads it as a value of `sql_type`, with `{}` for the column.
    pub(crate) read: &'static str,
    pub(crate) sql_type: SqlType,
    pub(crate) suffix: Suffix,
}

/// The suffix of the natural literals of a column.
#[derive(Debug, Clone)]
pub(crate) enum Suffix {
    Fixed(String),
    /// It depends on the value, and this function gives it.
    Function(&'static str),
}

impl Column {
    pub(crate) fn new(name: &str, read: &'static str, sql_type: SqlType) -> Self {
        Self {
            name: name.to_owned(),
            read,
            sql_type,
            suffix: Suffix::Fixed(sql_type.natural_suffix()),
        }
    }

    pub(crate) fn text(name: &str) -> Self {
        Self::new(name, "{}", SqlType::Text)
    }

    /// A column that is read as the text of a literal of `datatype`.
    fn lexical(
        name: &str,
        read: &'static str,
        datatype: qel_model::oxrdf::NamedNodeRef<'_>,
    ) -> Self {
        Self {
            suffix: Suffix::Fixed(crate::term::typed_suffix(datatype)),
            ..Self::new(name, read, SqlType::Text)
        }
    }

    /// The column's qualified name, without any conversion.
    pub(crate) fn reference(&self, alias: &str, dialect: &dyn Dialect) -> String {
        format!("{alias}.{}", names::delimited(&self.name, dialect))
    }

    /// The column as a value of its `sql_type`.
    pub(crate) fn value(&self, alias: &str, dialect: &dyn Dialect) -> String {
        self.read.replace("{}", &self.reference(alias, dialect))
    }
}

/// Runs blocking `work` off the async threads. Its context is cancelled if the future is dropped.
///
/// The work is awaited to its end, so that a write is never reported as failed after it committed.
pub(crate) async fn run_to_completion<T: Send + 'static>(
    context: &Context,
    work: impl FnOnce(&Context) -> Result<T> + Send + 'static,
) -> Result<T> {
    let guard = context.scoped();
    let context = guard.clone();
    let outcome = tokio::task::spawn_blocking(move || work(&context)).await;
    outcome.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?
}
