//! qel's own tables in SQLite.

use qel_backend::Result;
use qel_model::EncodedTerm;
use rusqlite::{Statement, params_from_iter};

use super::{Bound, SqliteTransaction};
use crate::database::StoreTransaction;
use crate::driver::Transaction;
use crate::{Sqlite, parameter, parameters, term};

/// Rows in one `INSERT`. Running a statement costs more than a row does.
const ROWS_PER_BATCH: usize = 128;

impl StoreTransaction for SqliteTransaction {
    fn execute(&mut self, sql: &str) -> Result<u64> {
        let (sql, parameters) = parameters::bind(sql, &Sqlite);
        let changed = self.connection.execute(&sql, params_from_iter(parameters.iter().map(Bound)));
        Ok(changed.map_err(|cause| self.convert_error(&cause))? as u64)
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let rest = format!(
            "FROM sqlite_schema WHERE type IN ('table', 'view') AND lower(name) = {}",
            parameter(name)
        );
        Ok(self.number("count(*)", &rest)? > 0)
    }

    fn create_tables(&mut self) -> Result<()> {
        self.script(
            "CREATE TABLE qel_term (id INTEGER PRIMARY KEY, text TEXT NOT NULL, suffix TEXT NOT NULL);
             CREATE TABLE qel_statement (
               subject INTEGER NOT NULL, property INTEGER NOT NULL, object INTEGER NOT NULL, source INTEGER NOT NULL,
               PRIMARY KEY (subject, property, object, source)
             ) WITHOUT ROWID",
        )
    }

    fn drop_indexes(&mut self) -> Result<bool> {
        self.script("DROP INDEX qel_term_by_text; DROP INDEX qel_statement_by_property; DROP INDEX qel_statement_by_object")?;
        Ok(true)
    }

    fn create_indexes(&mut self) -> Result<()> {
        self.script(
            "CREATE UNIQUE INDEX qel_term_by_text ON qel_term (text, suffix);
             CREATE INDEX qel_statement_by_property ON qel_statement (property, object, subject);
             CREATE INDEX qel_statement_by_object ON qel_statement (object, subject)",
        )
    }

    fn append_terms(&mut self, terms: &[(i64, EncodedTerm<'_>)]) -> Result<()> {
        self.append("qel_term", 3, terms, |statement, first, (id, term)| {
            let (text, suffix) = term::split(*term);
            statement.raw_bind_parameter(first, id)?;
            statement.raw_bind_parameter(first + 1, text)?;
            statement.raw_bind_parameter(first + 2, suffix)
        })
    }

    fn append_statements(&mut self, statements: &[[i64; 4]]) -> Result<()> {
        self.append("qel_statement", 4, statements, |statement, first, ids| {
            (first..).zip(ids).try_for_each(|(number, id)| statement.raw_bind_parameter(number, id))
        })
    }
}

impl SqliteTransaction {
    /// Inserts `rows`. `bind` is told the number of a row's first parameter.
    fn append<T>(
        &self,
        table: &str,
        width: usize,
        rows: &[T],
        bind: impl Fn(&mut Statement<'_>, usize, &T) -> rusqlite::Result<()>,
    ) -> Result<()> {
        let row = format!("({})", vec!["?"; width].join(", "));
        let insert = |rows: &[T]| {
            let size = rows.len().min(ROWS_PER_BATCH);
            // With `OR FAIL`, SQLite keeps no journal for undoing the one statement.
            let mut statement = self.connection.prepare(&format!(
                "INSERT OR FAIL INTO {table} VALUES {}",
                vec![&*row; size].join(", ")
            ))?;
            rows.chunks(size).try_for_each(|rows| {
                rows.iter()
                    .enumerate()
                    .try_for_each(|(index, row)| bind(&mut statement, 1 + index * width, row))?;
                statement.raw_execute().map(drop)
            })
        };
        let (whole, rest) = rows.split_at(rows.len() - rows.len() % ROWS_PER_BATCH);
        let mut parts = [whole, rest].into_iter().filter(|part| !part.is_empty());
        parts.try_for_each(insert).map_err(|cause| self.convert_error(&cause))
    }
}
