//! What PostgreSQL says about its tables.

use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;
use tokio_postgres::types::Type;

use super::PostgresTransaction;
use crate::driver::{Column, Transaction};
use crate::{Dialect, Postgres, SqlType, parameter, parameters};

const AS_TEXT: &str = r#"(CAST({} AS TEXT) COLLATE "default")"#;
const DEFAULT_COLLATION: &str = r#""default""#;

pub(super) const TABLES: &str = "SELECT CAST(relname AS TEXT) FROM pg_class
    WHERE relkind IN ('r', 'p') AND NOT relispartition AND has_table_privilege(oid, 'SELECT')
      AND pg_table_is_visible(oid) AND relnamespace <> CAST('pg_catalog' AS regnamespace)
    ORDER BY relname";

pub(super) fn key_columns(table: &str) -> String {
    format!(
        "SELECT CASE c.contype WHEN 'f' THEN CAST(c.conname AS TEXT) END, CAST(a.attname AS TEXT), CAST(p.relname AS TEXT), CAST(b.attname AS TEXT)
         FROM pg_constraint AS c
         CROSS JOIN unnest(c.conkey, c.confkey) WITH ORDINALITY AS k (child, parent, place)
         JOIN pg_attribute AS a ON a.attrelid = c.conrelid AND a.attnum = k.child
         LEFT JOIN pg_class AS p ON p.oid = c.confrelid AND pg_table_is_visible(p.oid)
         LEFT JOIN pg_attribute AS b ON b.attrelid = c.confrelid AND b.attnum = k.parent
         WHERE c.conrelid = to_regclass({}) AND c.contype IN ('p', 'f')
         ORDER BY c.conname, k.place",
        parameter(&Postgres.identifier(table))
    )
}

/// A column as the server declares it.
struct Declaration {
    name: String,
    /// `None` for a type that is not built in.
    base_type: Option<Type>,
    /// The `n` of `CHAR(n)`.
    length: Option<u32>,
    /// The name as SQL writes it, or `None` if a query has mixed two.
    collation: Option<String>,
    /// Whether different strings are always unequal.
    is_deterministic: bool,
}

impl PostgresTransaction {
    /// Asks about one row of nulls. Asked to describe a column of a user's type, the driver would
    /// leave a prepared statement on the connection, which PgBouncer then lends to other clients.
    pub(super) fn describe(&mut self, table: &str) -> Result<Vec<Column>> {
        let nulls =
            |names: &str| format!("(SELECT) AS one LEFT JOIN {table} AS t {names} ON FALSE");
        let names = self.values(&format!(
            "SELECT json_object_keys(row_to_json(r.*)) FROM (SELECT t.* FROM {}) AS r",
            nulls("")
        ))?;
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let aliases: Vec<_> = (0..names.len()).map(|index| format!("c{index}")).collect();
        let nulls = nulls(&format!("({})", aliases.join(", ")));
        // `COALESCE` turns a domain into its base type.
        let facts = aliases.iter().enumerate().map(|(index, column)| {
            format!("({index}, pg_typeof(COALESCE({column}, NULL)), pg_collation_for(CAST({column} AS TEXT)))")
        });
        let facts = self.rows(&format!(
            "SELECT CAST(CAST(f.type AS OID) AS TEXT), f.collation_name,
               (SELECT CAST(collisdeterministic AS TEXT) FROM pg_collation WHERE oid = to_regcollation(f.collation_name))
             FROM {nulls} CROSS JOIN LATERAL (VALUES {}) AS f (place, type, collation_name) ORDER BY f.place",
            facts.collect::<Vec<_>>().join(", ")
        ))?;
        let mut columns = Vec::new();
        for ((name, alias), facts) in names.into_iter().zip(&aliases).zip(facts) {
            let base_type = facts[0].as_ref().and_then(|oid| Type::from_oid(oid.parse().ok()?));
            let length = match base_type {
                Some(Type::BPCHAR) => self.char_length(&format!("SELECT {alias} FROM {nulls}"))?,
                _ => None,
            };
            let (collation, is_deterministic) =
                (facts[1].clone(), facts[2].as_deref() == Some("true"));
            columns.push(
                Declaration { name, base_type, length, collation, is_deterministic }.column(),
            );
        }
        Ok(columns)
    }

    /// The declared length of the one column of `query`.
    fn char_length(&self, query: &str) -> Result<Option<u32>> {
        let rows =
            self.wait(self.client().query_typed(&parameters::inline(query, &Postgres), &[]))?;
        // The modifier counts four bytes of header.
        Ok(rows.first().and_then(|row| u32::try_from(row.columns()[0].type_modifier() - 4).ok()))
    }
}

impl Declaration {
    fn column(&self) -> Column {
        let name = &self.name;
        let as_it_is = |sql_type| Column::new(name, "{}", sql_type);
        match self.base_type.clone().unwrap_or(Type::UNKNOWN) {
            Type::TEXT | Type::VARCHAR => self.string(SqlType::Text),
            Type::BPCHAR => match self.length {
                Some(length) => self.string(SqlType::Char(length)),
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
            Type::TIMESTAMPTZ => {
                Column::new(name, "({} AT TIME ZONE 'UTC')", SqlType::UtcTimestamp)
            }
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

    /// Strings are read in the default collation, because two other ones cannot be compared or
    /// united. An index has the column's own collation, so a lookup uses that.
    fn string(&self, sql_type: SqlType) -> Column {
        let converted = Column::new(&self.name, r#"({} COLLATE "default")"#, sql_type);
        let Some(collation) = self.collation.as_deref() else { return converted };
        let lookup = format!("{{}} = ({{value}}) COLLATE {collation}");
        match collation {
            DEFAULT_COLLATION => Column::new(&self.name, "{}", sql_type),
            _ if self.is_deterministic => converted.with_exact_lookup(&lookup),
            _ => converted.with_lookup(&lookup),
        }
    }
}
