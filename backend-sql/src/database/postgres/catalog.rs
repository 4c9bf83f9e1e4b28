//! What PostgreSQL says about its tables.

use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;
use tokio_postgres::types::Type;

use super::PostgresTransaction;
use crate::database::{Catalog, Column, Transaction};
use crate::{Dialect, Postgres, SqlType, parameter, parameters};

const AS_TEXT: &str = r#"(CAST({} AS TEXT) COLLATE "default")"#;

impl Catalog for PostgresTransaction {
    fn has_table(&mut self, name: &str) -> Result<bool> {
        // `to_regclass` could answer from a cache that predates the wait for another writer.
        let rest = format!(
            "FROM pg_class WHERE relname = {} AND relkind IN ('r', 'p', 'v', 'm', 'f') AND pg_table_is_visible(oid)",
            parameter(name)
        );
        Ok(self.number("count(*)", &rest)? > 0)
    }

    fn columns(&mut self, table: &str) -> Result<Vec<Column>> {
        let statement = self.wait(
            self.client()
                .prepare(&parameters::inline(&format!("SELECT * FROM {table} AS t"), &Postgres)),
        )?;
        // Under some collations different strings are equal.
        let nondeterministic = self.values(
            "SELECT concat(a.attrelid, '.', a.attnum) FROM pg_collation AS c
             LEFT JOIN pg_attribute AS a ON a.attcollation = c.oid WHERE NOT c.collisdeterministic",
        )?;
        let is_exact = |declared: &tokio_postgres::Column| match declared
            .table_oid()
            .zip(declared.column_id())
        {
            Some((table, number)) => !nondeterministic.contains(&format!("{table}.{number}")),
            None => nondeterministic.is_empty(),
        };
        Ok(statement
            .columns()
            .iter()
            .map(|declared| column(declared, is_exact(declared)))
            .collect())
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.values(
            "SELECT CAST(relname AS TEXT) FROM pg_class
             WHERE relkind IN ('r', 'p') AND NOT relispartition AND has_table_privilege(oid, 'SELECT')
               AND pg_table_is_visible(oid) AND relnamespace <> CAST('pg_catalog' AS regnamespace)
             ORDER BY relname",
        )
    }

    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>> {
        self.rows(&format!(
            "SELECT CASE c.contype WHEN 'f' THEN CAST(c.conname AS TEXT) END, CAST(a.attname AS TEXT), CAST(p.relname AS TEXT), CAST(b.attname AS TEXT)
             FROM pg_constraint AS c
             CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY AS k (child, parent, place)
             JOIN pg_attribute AS a ON a.attrelid = c.conrelid AND a.attnum = k.child
             LEFT JOIN pg_class AS p ON p.oid = c.confrelid AND pg_table_is_visible(p.oid)
             LEFT JOIN pg_attribute AS b ON b.attrelid = c.confrelid AND b.attnum = k.parent
             WHERE c.conrelid = to_regclass({}) AND c.contype IN ('p', 'f')
             ORDER BY c.conname, k.place",
            parameter(&Postgres.identifier(table))
        ))
    }

    fn row_identity(&self) -> &'static str {
        "md5(CAST(ROW(t.*) AS TEXT))"
    }

    fn ignores_case(&self) -> bool {
        false
    }
}

fn column(declared: &tokio_postgres::Column, compares_exactly: bool) -> Column {
    let name = declared.name();
    let as_it_is = |sql_type| Column::new(name, "{}", sql_type);
    // The modifier of `CHAR(n)` counts four bytes of header.
    let length = u32::try_from(declared.type_modifier() - 4).ok().filter(|_| compares_exactly);
    match *declared.type_() {
        Type::TEXT | Type::VARCHAR if compares_exactly => as_it_is(SqlType::Text),
        Type::BPCHAR => match length {
            Some(length) => as_it_is(SqlType::Char(length)),
            None => {
                Column::new(name, r#"(textin(bpcharout({})) COLLATE "default")"#, SqlType::Text)
            }
        },
        Type::INT2 | Type::INT4 | Type::INT8 => as_it_is(SqlType::Integer),
        Type::NUMERIC => as_it_is(SqlType::Decimal),
        // Through text, 70.22 stays 70.22.
        Type::FLOAT4 => {
            Column::new(name, "CAST(CAST({} AS TEXT) AS DOUBLE PRECISION)", SqlType::Double)
        }
        Type::FLOAT8 => as_it_is(SqlType::Double),
        Type::DATE => as_it_is(SqlType::Date),
        Type::TIMESTAMP => as_it_is(SqlType::Timestamp),
        Type::TIMESTAMPTZ => Column::new(name, "({} AT TIME ZONE 'UTC')", SqlType::UtcTimestamp),
        Type::BYTEA => as_it_is(SqlType::Binary),
        Type::UUID => as_it_is(SqlType::Uuid),
        Type::BOOL => Column::lexical(name, AS_TEXT, xsd::BOOLEAN),
        Type::TIME => Column::lexical(name, AS_TEXT, xsd::TIME),
        Type::TIMETZ => Column::lexical(
            name,
            "(CAST(CAST({} AT TIME ZONE 'UTC' AS TIME) AS TEXT) || 'Z')",
            xsd::TIME,
        ),
        _ => Column::new(name, AS_TEXT, SqlType::Text),
    }
}
