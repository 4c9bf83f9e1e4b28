//! What the server says about its tables.

use mysql_async::consts::{ColumnFlags, ColumnType};
use qel_backend::model::oxrdf::vocab::xsd;
use qel_backend_sql::driver::Column;
use qel_backend_sql::{Dialect, SqlType, parameter};

use crate::dialect::{DECIMAL_DIGITS, MySql, without_trailing_zeros};

pub(crate) const TABLES: &str = "SELECT table_name FROM information_schema.tables
    WHERE table_schema = DATABASE() AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')
    ORDER BY CAST(table_name AS BINARY)";

/// The character sets whose every string survives a conversion to Unicode and back, by how their names start.
const LOSSLESS_CHARSETS: [&str; 6] = ["utf", "ucs2", "latin", "ascii", "cp125", "koi8"];

pub(crate) fn key_columns(table: &str) -> String {
    format!(
        "SELECT IF(referenced_table_name IS NULL, NULL, constraint_name), column_name,
           IF(referenced_table_schema = table_schema, referenced_table_name, NULL), referenced_column_name
         FROM information_schema.key_column_usage
         WHERE table_schema = DATABASE() AND table_name = {0} AND CAST(table_name AS BINARY) = {0}
           AND (constraint_name = 'PRIMARY' OR referenced_table_name IS NOT NULL)
         ORDER BY constraint_name, ordinal_position",
        parameter(table)
    )
}

/// A query for the collation of each of the columns `names`. It reads no row of `table`.
pub(crate) fn collations(table: &str, names: &[String], dialect: &MySql) -> String {
    let each: Vec<_> =
        names.iter().map(|name| format!("COLLATION(t.{})", dialect.identifier(name))).collect();
    format!("SELECT {} FROM (SELECT 1) AS one LEFT JOIN {table} AS t ON FALSE", each.join(", "))
}

pub(crate) fn column(declared: &mysql_async::Column, collation: &str, dialect: &MySql) -> Column {
    use ColumnType::*;
    let name = &*declared.name_str();
    let as_it_is = |sql_type| Column::new(name, "{}", sql_type);
    match declared.column_type() {
        // `BOOLEAN` is another name of `TINYINT(1)`, which can hold other numbers too.
        MYSQL_TYPE_TINY | MYSQL_TYPE_BIT if declared.column_length() == 1 => Column::dynamic(
            name,
            "CASE {} + 0 WHEN 0 THEN 'false' WHEN 1 THEN 'true' ELSE CAST({} + 0 AS CHAR) END",
            &format!(
                "CASE WHEN {{}} IN (0, 1) THEN '^^{}' WHEN {{}} IS NOT NULL THEN '^^{}' END",
                xsd::BOOLEAN,
                xsd::INTEGER
            ),
        ),
        MYSQL_TYPE_TINY | MYSQL_TYPE_SHORT | MYSQL_TYPE_INT24 | MYSQL_TYPE_LONG
        | MYSQL_TYPE_LONGLONG => as_it_is(SqlType::Integer),
        // A `YEAR` would equal 3 as well as 2003.
        MYSQL_TYPE_YEAR | MYSQL_TYPE_BIT => {
            Column::new(name, "CAST({} AS UNSIGNED)", SqlType::Integer)
        }
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL if is_narrow_decimal(declared) => {
            as_it_is(SqlType::Decimal)
        }
        MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => {
            Column::lexical(name, &dialect.lexical("{}", SqlType::Decimal), xsd::DECIMAL)
        }
        // Through text, 70.22 stays 70.22.
        MYSQL_TYPE_FLOAT | MYSQL_TYPE_DOUBLE if is_rounded(declared) => {
            Column::new(name, "CAST(CAST({} AS CHAR) AS DOUBLE)", SqlType::Double)
        }
        MYSQL_TYPE_DOUBLE => as_it_is(SqlType::Double),
        MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => as_it_is(SqlType::Date),
        MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP => as_it_is(SqlType::Timestamp),
        MYSQL_TYPE_TIME => Column::lexical(
            name,
            &without_trailing_zeros("CAST(CAST({} AS TIME(6)) AS CHAR)"),
            xsd::TIME,
        ),
        MYSQL_TYPE_JSON | MYSQL_TYPE_NULL => Column::new(name, &dialect.exact("{}"), SqlType::Text),
        _ if collation == "binary" => as_it_is(SqlType::Binary),
        _ => {
            let column = Column::new(name, &dialect.exact("{}"), SqlType::Text);
            let charset = collation.split('_').next().unwrap_or_default();
            if LOSSLESS_CHARSETS.iter().any(|start| charset.starts_with(start)) {
                column.with_lookup(&format!(
                    "{{}} = CONVERT({{value}} USING {charset}) COLLATE {collation}"
                ))
            } else {
                column
            }
        }
    }
}

/// Whether every value of the column fits in the type that constants are cast to.
fn is_narrow_decimal(declared: &mysql_async::Column) -> bool {
    let fraction = usize::from(declared.decimals());
    // The length counts the sign and the point.
    let marks =
        usize::from(!declared.flags().contains(ColumnFlags::UNSIGNED_FLAG)) + fraction.min(1);
    let whole = (declared.column_length() as usize).saturating_sub(marks + fraction);
    whole <= DECIMAL_DIGITS[0] && fraction <= DECIMAL_DIGITS[1]
}

/// Whether the server shows fewer digits of a floating-point column than a double has.
fn is_rounded(declared: &mysql_async::Column) -> bool {
    declared.column_type() == ColumnType::MYSQL_TYPE_FLOAT
        || usize::from(declared.decimals()) <= DECIMAL_DIGITS[1]
}
