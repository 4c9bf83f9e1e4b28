//! qel's own tables in PostgreSQL.

use std::io::Write;
use std::pin::pin;

use bytes::Bytes;
use futures::SinkExt;
use qel_backend::{Error, ErrorKind, Result};
use qel_model::EncodedTerm;

use super::{PostgresTransaction, typed};
use crate::database::StoreTransaction;
use crate::dialect::TypedValue;
use crate::driver::Transaction;
use crate::{Postgres, parameter, parameters, term};

const ROWS_PER_BATCH: usize = 2048;
/// The signature, flags and extension length that start binary `COPY` data, and the mark at its end.
const BINARY_FRAME: [&[u8]; 2] = [b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0", b"\xff\xff"];

impl StoreTransaction for PostgresTransaction {
    fn execute(&mut self, sql: &str) -> Result<u64> {
        let (sql, parameters) = parameters::bind(sql, &Postgres);
        self.wait(
            self.client().execute_typed(&sql, &parameters.iter().map(typed).collect::<Vec<_>>()),
        )
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        // `to_regclass` could answer from a cache that predates the wait for another writer.
        let rest = format!(
            "FROM pg_class AS c WHERE relname = {} AND relkind IN ('r', 'p', 'v', 'm', 'f') AND pg_table_is_visible(oid)
             AND NOT EXISTS (SELECT FROM pg_class AS hidden WHERE hidden.relname = 'qel_store'
               AND hidden.relnamespace = c.relnamespace AND NOT pg_table_is_visible(hidden.oid))",
            parameter(name)
        );
        Ok(self.number("count(*)", &rest)? > 0)
    }

    fn foreign_store_schema(&mut self) -> Result<Option<String>> {
        // The server's own path starts with the user's schema. Nobody has asked for a store there.
        let schemas = self.values(
            r#"SELECT CAST(n.nspname AS TEXT) FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = c.relnamespace
               WHERE c.relname = 'qel_store' AND n.nspname = ANY (current_schemas(false))
                 AND current_setting('search_path') <> '"$user", public'
                 AND NOT EXISTS (SELECT FROM pg_tables WHERE tablename = 'qel_store' AND schemaname = current_schema())
               ORDER BY array_position(current_schemas(false), n.nspname)"#,
        )?;
        Ok(schemas.into_iter().next())
    }

    fn create_tables(&mut self) -> Result<()> {
        self.script(
            "CREATE TABLE qel_term (
               id BIGINT NOT NULL, text TEXT NOT NULL, suffix TEXT NOT NULL,
               kind SMALLINT NOT NULL, exact NUMERIC, approximate DOUBLE PRECISION
             );
             CREATE TABLE qel_statement (
               subject BIGINT NOT NULL, property BIGINT NOT NULL, object BIGINT NOT NULL, source BIGINT NOT NULL
             );
             CREATE STATISTICS qel_statement_pairs (mcv) ON property, object FROM qel_statement",
        )
    }

    fn drop_indexes(&mut self) -> Result<bool> {
        let owned = "FROM pg_class WHERE relname IN ('qel_term', 'qel_statement') AND pg_table_is_visible(oid)
                     AND pg_has_role(relowner, 'USAGE') AND has_table_privilege(oid, 'TRUNCATE')
                     AND has_schema_privilege(relnamespace, 'CREATE')";
        if self.number("count(*)", owned)? < 2 {
            return Ok(false);
        }
        self.is_loading = true;
        // After `TRUNCATE`, `COPY` can write rows that index-only scans use without a `VACUUM`.
        self.script(
            "TRUNCATE qel_term, qel_statement;
             ALTER TABLE qel_term DROP CONSTRAINT qel_term_pkey;
             ALTER TABLE qel_statement DROP CONSTRAINT qel_statement_pkey;
             DROP INDEX qel_term_by_text, qel_statement_by_property, qel_statement_by_object",
        )?;
        Ok(true)
    }

    fn create_indexes(&mut self) -> Result<()> {
        self.is_loading = false;
        // A B-tree cannot hold a long text. A hash index can.
        self.script(
            "SET LOCAL maintenance_work_mem = '256MB';
             ALTER TABLE qel_term ADD CONSTRAINT qel_term_pkey PRIMARY KEY (id);
             CREATE INDEX qel_term_by_text ON qel_term USING hash (text);
             ALTER TABLE qel_statement ADD CONSTRAINT qel_statement_pkey PRIMARY KEY (subject, property, object, source);
             CREATE INDEX qel_statement_by_property ON qel_statement (property, object, subject);
             CREATE INDEX qel_statement_by_object ON qel_statement (object)",
        )
    }

    fn append_terms(&mut self, terms: &[(i64, EncodedTerm<'_>)]) -> Result<()> {
        self.copy("qel_term", "text", [b""; 2].map(|end| &end[..]), terms, |&(id, term), line| {
            let TypedValue { kind, exact, approximate } =
                TypedValue::of(term).ok_or_else(|| too_long(term))?;
            let (text, suffix) = term::split(term);
            line.extend(itoa::Buffer::new().format(id).bytes());
            for text in [text, suffix] {
                line.push(b'\t');
                push_escaped(&term::escape(text, &Postgres), line);
            }
            let approximate = approximate.map(|number| format!("{number:?}"));
            let [exact, approximate] =
                [&exact, &approximate].map(|cell| cell.as_deref().unwrap_or(r"\N"));
            writeln!(line, "\t{}\t{exact}\t{approximate}", kind as u8)
                .map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))
        })
    }

    fn append_statements(&mut self, statements: &[[i64; 4]]) -> Result<()> {
        self.copy("qel_statement", "binary", BINARY_FRAME, statements, |ids, row| {
            row.extend_from_slice(&4_i16.to_be_bytes());
            for id in ids {
                row.extend_from_slice(&8_i32.to_be_bytes());
                row.extend_from_slice(&id.to_be_bytes());
            }
            Ok(())
        })
    }
}

impl PostgresTransaction {
    fn copy<T>(
        &self,
        table: &str,
        format: &str,
        [header, trailer]: [&'static [u8]; 2],
        rows: &[T],
        encode: impl Fn(&T, &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let sql = format!("COPY {table} FROM STDIN (FORMAT {format}, FREEZE {})", self.is_loading);
        let mut sink = pin!(self.wait(self.client().copy_in::<_, Bytes>(&sql))?);
        self.resume(sink.feed(header.into()))?;
        for rows in rows.chunks(ROWS_PER_BATCH) {
            let mut data = Vec::new();
            rows.iter().try_for_each(|row| encode(row, &mut data))?;
            self.resume(sink.feed(data.into()))?;
        }
        self.resume(sink.feed(trailer.into()))?;
        self.resume(sink.as_mut().finish()).map(drop)
    }
}

fn push_escaped(text: &str, line: &mut Vec<u8>) {
    for &byte in text.as_bytes() {
        match byte {
            b'\\' => line.extend(br"\\"),
            b'\t' => line.extend(br"\t"),
            b'\n' => line.extend(br"\n"),
            b'\r' => line.extend(br"\r"),
            _ => line.push(byte),
        }
    }
}

fn too_long(number: EncodedTerm<'_>) -> Error {
    let start: String = number.as_str().chars().take(20).collect();
    let limit = TypedValue::MAX_DIGITS;
    Error::new(
        ErrorKind::Limit,
        format!(
            "the number {start}... has more than the {limit} digits that PostgreSQL can compare"
        ),
    )
}
