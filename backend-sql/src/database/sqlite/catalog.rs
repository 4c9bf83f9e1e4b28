//! What SQLite says about its tables.

use qel_backend::Result;
use qel_model::oxrdf::vocab::xsd;

use super::SqliteTransaction;
use crate::database::{Catalog, Column, Suffix, Transaction};
use crate::{SqlType, Sqlite, parameter, parameters};

impl Catalog for SqliteTransaction {
    fn has_table(&mut self, name: &str) -> Result<bool> {
        let rest = format!(
            "FROM sqlite_schema WHERE type IN ('table', 'view') AND lower(name) = {}",
            parameter(name)
        );
        Ok(self.number("count(*)", &rest)? > 0)
    }

    fn columns(&mut self, table: &str) -> Result<Vec<Column>> {
        let sql = parameters::inline(&format!("SELECT * FROM {table} AS t"), &Sqlite);
        let statement =
            self.connection.prepare(&sql).map_err(|cause| self.convert_error(&cause))?;
        Ok(statement
            .columns()
            .map(|declared| column(declared.name(), declared.decl_type()))
            .collect())
    }

    fn tables(&mut self) -> Result<Vec<String>> {
        self.values(r"SELECT name FROM pragma_table_list WHERE schema = 'main' AND type = 'table' AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name")
    }

    fn key_columns(&mut self, table: &str) -> Result<Vec<Vec<Option<String>>>> {
        let table = parameter(table);
        self.rows(&format!(
            r#"SELECT key, name, parent, target FROM (
                 SELECT NULL AS key, pk AS place, name, NULL AS parent, NULL AS target FROM pragma_table_info({table}) WHERE pk > 0
                 UNION ALL
                 SELECT CAST(id AS TEXT), seq, "from", "table", "to" FROM pragma_foreign_key_list({table})
               ) ORDER BY key, place"#
        ))
    }

    fn row_identity(&self) -> &'static str {
        "t._rowid_"
    }

    fn ignores_case(&self) -> bool {
        true
    }
}

/// Goes by the words in the declared type, as SQLite's own rules of affinity do.
fn column(name: &str, declared: Option<&str>) -> Column {
    let declared = declared.unwrap_or_default().to_ascii_uppercase();
    let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
    match () {
        () if has(&["INT"]) && !has(&["POINT", "INTERVAL"]) => {
            Column::new(name, "{}", SqlType::Integer)
        }
        () if has(&["CHAR", "CLOB", "TEXT", "UUID", "GUID"]) => {
            Column::new(name, "({} COLLATE BINARY)", SqlType::Text)
        }
        () if has(&["BLOB", "BINARY"]) => Column::new(name, "{}", SqlType::Binary),
        () if has(&["REAL", "FLOA", "DOUB"]) => {
            Column::lexical(name, "qel_lexical({}, 'double')", xsd::DOUBLE)
        }
        () if has(&["DEC", "NUM"]) => {
            Column::lexical(name, "qel_lexical({}, 'decimal')", xsd::DECIMAL)
        }
        () if has(&["BOOL"]) => Column::lexical(name, "qel_lexical({}, 'boolean')", xsd::BOOLEAN),
        () if has(&["DATETIME", "TIMESTAMP"]) => {
            Column::lexical(name, "qel_lexical({}, 'dateTime')", xsd::DATE_TIME)
        }
        () if has(&["DATE"]) => Column::lexical(name, "qel_lexical({}, '')", xsd::DATE),
        () if has(&["TIME"]) => Column::lexical(name, "qel_lexical({}, '')", xsd::TIME),
        () => Column {
            suffix: Suffix::Function("qel_natural_suffix"),
            ..Column::lexical(name, "qel_lexical({}, '')", xsd::STRING)
        },
    }
}
