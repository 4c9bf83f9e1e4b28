//! What SQLite says about its tables.

use qel_model::oxrdf::vocab::xsd;

use crate::driver::Column;
use crate::{SqlType, parameter};

pub(super) const TABLES: &str = r"SELECT name FROM pragma_table_list
    WHERE schema = 'main' AND type = 'table' AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name";

pub(super) fn key_columns(table: &str) -> String {
    let table = parameter(table);
    format!(
        r#"SELECT key, name, parent, target FROM (
             SELECT NULL AS key, pk AS place, name, NULL AS parent, NULL AS target FROM pragma_table_info({table}) WHERE pk > 0
             UNION ALL
             SELECT CAST(id AS TEXT), seq, "from", "table", "to" FROM pragma_foreign_key_list({table})
           ) ORDER BY key, place"#
    )
}

/// Goes by the words in the declared type, as SQLite's own rules of affinity do.
pub(super) fn column(name: &str, declared: Option<&str>) -> Column {
    let declared = declared.unwrap_or_default().to_ascii_uppercase();
    let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
    match () {
        () if has(&["INT"]) && !has(&["POINT", "INTERVAL"]) => {
            Column::new(name, "{}", SqlType::Integer)
        }
        // Some programs store a UUID as text, and others as its 16 bytes.
        () if has(&["UUID", "GUID"]) => Column::new(name, "qel_lexical({}, 'uuid')", SqlType::Text)
            .with_lookup("{} IN ({value}, unhex({value}, '-'))"),
        () if has(&["CHAR", "CLOB", "TEXT"]) => {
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
        () => Column::dynamic(name, "qel_lexical({}, '')", "qel_natural_suffix({})"),
    }
}
