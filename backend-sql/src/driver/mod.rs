//! Another database as a source: its tables through R2RML, or a table of statements.
//!
//! Write a [`Dialect`] for its SQL, and a [`Driver`] that runs that SQL and describes its tables.
//! [`open`] then makes a backend of the two. The crate `qel-backend-mysql` is written this way.

mod backend;
mod column;
mod names;

use std::sync::Arc;

use qel_backend::{Backend, Context, Error, ErrorKind, Result, SourceConfig};
use qel_model::oxrdf::NamedNodeRef;

pub use self::backend::capabilities;
pub(crate) use self::backend::{Tables, TablesBackend};
pub use self::column::Column;
pub(crate) use self::column::{Lookup, Suffix};
pub(crate) use self::names::{Identifier, table_name};
use crate::options::TableOptions;
pub use crate::parameters::bind;
use crate::{Dialect, SqlType, r2rml};

/// A database that can be connected to.
///
/// Its methods, and those of its transactions, may block. They are called off the async threads,
/// and within reach of [`Handle::current`](tokio::runtime::Handle::current).
pub trait Driver: Send + Sync {
    /// The SQL that the database speaks.
    fn dialect(&self) -> &'static dyn Dialect;

    /// Starts a transaction that reads one snapshot. Its statements stop when `context` does.
    fn begin_read(&self, context: &Context) -> Result<Box<dyn Transaction>>;
}

/// Is called with the cells of each row of a result. An error ends the query.
pub type RowHandler<'a> = &'a mut dyn FnMut(&[Option<&str>]) -> Result<()>;

/// One transaction. Dropping it rolls it back, and stops what the database is doing.
///
/// The SQL that it is given may hold [`parameter`](crate::parameter)s: [`bind`] takes them out.
pub trait Transaction {
    /// The SQL that the database speaks.
    fn dialect(&self) -> &'static dyn Dialect;

    /// Runs a query whose columns are all text.
    fn query(&mut self, sql: &str, each: RowHandler<'_>) -> Result<()>;

    /// The columns of `table`, which is a delimited name or a query in parentheses.
    fn columns(&mut self, table: &str) -> Result<Vec<Column>>;

    /// The names of the user's tables, sorted.
    fn tables(&mut self) -> Result<Vec<String>>;

    /// One row for each column of each key of the table named `table`, in order. Its four cells are
    /// the foreign key's name (null in the primary key), the column, the parent table (null if it
    /// is out of reach), and the parent's column (null if it refers to the primary key).
    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>>;

    /// An expression that tells apart the different rows of the table `t`, which has no key.
    fn row_identity(&self, columns: &[Column]) -> String;

    /// Whether a column's name matches in any letter case.
    fn ignores_case(&self) -> bool;

    /// Ends the transaction.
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

    /// The cells of a small result, without its nulls.
    fn values(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(self.rows(sql)?.into_iter().flatten().flatten().collect())
    }

    /// The one integer that `SELECT expression rest` gives, or 0 if it gives none.
    fn number(&mut self, expression: &str, rest: &str) -> Result<i64> {
        let text = self.dialect().type_name(SqlType::Text);
        let values = self.values(&format!("SELECT CAST({expression} AS {text}) {rest}"))?;
        values.first().map_or(Ok(0), |value| {
            value.parse().map_err(|cause| Error::caused_by(ErrorKind::Data, &cause))
        })
    }
}

/// Connects to a source's database.
///
/// The URL has lost its query string, whose pairs have become options. The options `mapping`,
/// `table` and `columns` are left out.
pub type Connect = fn(&SourceConfig, &Context) -> Result<Arc<dyn Driver>>;

/// Opens the source that `config` names, which has the option `mapping` or `table`.
///
/// # Errors
/// When the options or the mapping are wrong, or the database cannot be reached.
pub async fn open(
    connect: Connect,
    config: &SourceConfig,
    context: &Context,
) -> Result<Arc<dyn Backend>> {
    let (options, config) = TableOptions::split_off(config, |_| true)?;
    run_to_completion(context, move |context| {
        let driver = connect(&config, context)?;
        let mut transaction = driver.begin_read(context)?;
        let tables = Tables::open(&mut *transaction, &options, &config, context)?;
        transaction.commit()?;
        let advice = "give the option `mapping`, for which `qel map` makes a draft, or `table`";
        let tables = tables.ok_or_else(|| Error::config(advice))?;
        Ok(Arc::new(TablesBackend::new(driver, tables)) as _)
    })
    .await
}

/// Drafts an R2RML mapping of the source's tables from their keys, in Turtle. Its IRIs start with `base`.
///
/// # Errors
/// When the database cannot be reached or has no tables.
pub async fn draft_mapping(
    connect: Connect,
    config: &SourceConfig,
    base: NamedNodeRef<'_>,
    context: &Context,
) -> Result<String> {
    let ((_, config), base) = (TableOptions::split_off(config, |_| true)?, base.into_owned());
    run_to_completion(context, move |context| {
        r2rml::draft(&*connect(&config, context)?, base.as_str(), context)
    })
    .await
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
