//! The SQL of MySQL and MariaDB.
//!
//! Their usual collations ignore case, accents and trailing spaces, and RDF ignores none. So every
//! string here is in one binary collation: columns are converted to it, and it is the connection's.

use qel_backend::model::Builtin;
use qel_backend::model::oxrdf::vocab::xsd;
use qel_backend_sql::{Dialect, SqlTerm, SqlType, parameter};

use crate::compare;

/// The digits before and after the point of `DECIMAL(65, 30)`, the widest that both servers have.
pub(crate) const DECIMAL_DIGITS: [usize; 2] = [35, 30];

/// The characters that stand for themselves in an IRI: `iunreserved` of RFC 3987.
const UNRESERVED: &str =
    r"A-Za-z0-9._~\x{A0}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFEF}\x{10000}-\x{EFFFD}\-";

/// The length of the strings in a recursive table. Otherwise its first rows would set it.
const RECURSIVE_LENGTH: usize = 16_777_215;

/// MariaDB's memory grows threefold with each step of a recursion: twelve take over a gigabyte.
const MAX_RECURSIVE_STEPS: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct MySql {
    /// The collation that compares by code point, and does not pad.
    pub(crate) collation: &'static str,
}

impl MySql {
    pub(crate) const MARIADB: Self = Self { collation: "utf8mb4_nopad_bin" };
    pub(crate) const MYSQL: Self = Self { collation: "utf8mb4_0900_bin" };

    /// Any string as one that compares exactly.
    pub(crate) fn exact(&self, text: &str) -> String {
        format!("(CONVERT({text} USING utf8mb4) COLLATE {})", self.collation)
    }
}

impl Dialect for MySql {
    fn name(&self) -> &'static str {
        "mysql"
    }

    fn placeholder(&self, _number: usize) -> String {
        "?".to_owned()
    }

    fn has_numbered_placeholders(&self) -> bool {
        false
    }

    fn quote(&self, text: &str) -> String {
        format!("'{}'", text.replace('\\', r"\\").replace('\'', "''").replace('\0', r"\0"))
    }

    fn identifier(&self, name: &str) -> String {
        format!("`{}`", name.replace('`', "``"))
    }

    fn fold_name(&self, name: &str) -> String {
        name.to_owned()
    }

    fn type_name(&self, sql_type: SqlType) -> String {
        let name = match sql_type {
            // It holds both `BIGINT` and `BIGINT UNSIGNED`.
            SqlType::Integer => "DECIMAL(20, 0)",
            SqlType::Decimal => "DECIMAL(65, 30)",
            SqlType::Double => "DOUBLE",
            SqlType::Date => "DATE",
            SqlType::Timestamp => "DATETIME(6)",
            SqlType::Binary => "BINARY",
            _ => "CHAR",
        };
        name.to_owned()
    }

    fn stores_nul(&self) -> bool {
        true
    }

    fn can_hold(&self, lexical_form: &str, sql_type: SqlType) -> bool {
        sql_type != SqlType::Decimal || fits_decimal(lexical_form)
    }

    fn rows(&self, columns: &[Vec<String>]) -> String {
        let row = |index: usize| columns.iter().map(|column| column[index].as_str()).collect();
        let rows: Vec<Vec<_>> = (0..columns.first().map_or(0, Vec::len)).map(row).collect();
        let declaration = |(index, cells): (usize, &Vec<String>)| {
            // A short column can have an index, and a `LONGTEXT` cannot.
            let sql_type = match cells.iter().map(String::len).max().unwrap_or(0) {
                length @ ..250 => format!("VARCHAR({})", length + 1),
                _ => "LONGTEXT".to_owned(),
            };
            let collation = self.collation;
            format!(
                "v{} {sql_type} CHARACTER SET utf8mb4 COLLATE {collation} PATH '$[{index}]'",
                index + 1
            )
        };
        let declarations: Vec<_> = columns.iter().enumerate().map(declaration).collect();
        let json = parameter(&serde_json::Value::from(rows).to_string());
        // The limit keeps the server from parsing the JSON again for each row that it is joined with.
        format!(
            "SELECT * FROM JSON_TABLE({json}, '$[*]' COLUMNS ({})) AS v LIMIT {}",
            declarations.join(", "),
            i64::MAX
        )
    }

    fn limit(&self, limit: Option<i64>, offset: i64) -> String {
        let offset = if offset > 0 { format!(" OFFSET {offset}") } else { String::new() };
        format!("LIMIT {}{offset}", limit.unwrap_or(i64::MAX))
    }

    fn order_item(&self, key: &str, descending: bool) -> String {
        if descending { format!("{key} DESC") } else { key.to_owned() }
    }

    /// Groups are made by sorting, which sees only the first `max_sort_length` bytes of a string.
    fn group_items(&self, key: &str, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Text | SqlType::Binary => format!("{key}, SHA2({key}, 256)"),
            _ => key.to_owned(),
        }
    }

    fn max_common_tables(&self) -> usize {
        60
    }

    /// MariaDB parses a common table expression again for each reference, and keeps all copies in memory.
    fn max_expanded_tables(&self) -> usize {
        200
    }

    /// MariaDB indexes a derived table by itself, and refuses a subquery on the left of a row's `IN`.
    fn prefers_semi_joins(&self) -> bool {
        false
    }

    fn recursive_steps(&self, _name: &str, steps: &[String]) -> Option<String> {
        (steps.len() <= MAX_RECURSIVE_STEPS).then(|| steps.join("\nUNION\n"))
    }

    fn recursive_column(&self, value: &str, sql_type: SqlType) -> String {
        match sql_type {
            // A cast of the value itself would pad bytes to that length.
            SqlType::Text | SqlType::Binary => {
                let name = self.type_name(sql_type);
                format!("COALESCE({value}, CAST(NULL AS {name}({RECURSIVE_LENGTH})))")
            }
            _ => format!("CAST({value} AS {})", self.type_name(sql_type)),
        }
    }

    fn concat(&self, texts: &[String]) -> String {
        format!("CONCAT({})", texts.join(", "))
    }

    fn replace_characters(&self, text: &str, from: &str, to: &str) -> String {
        from.chars().zip(to.chars()).fold(text.to_owned(), |text, (from, to)| {
            let [from, to] = [from, to].map(|character| parameter(&character.to_string()));
            format!("REPLACE({text}, {from}, {to})")
        })
    }

    fn has_only_digits(&self, text: &str) -> String {
        self.has_shape(text, "[0-9]*")
    }

    fn by_code_point(&self, text: &str) -> String {
        text.to_owned()
    }

    fn compare(&self, left: &SqlTerm, builtin: Builtin, right: &SqlTerm) -> Option<String> {
        compare::condition(left, builtin, right)
    }

    fn sort_keys(&self, term: &SqlTerm) -> Option<Vec<String>> {
        compare::sort_keys(term)
    }

    fn first(&self, _value: &str, _order: &str) -> Option<String> {
        None
    }

    fn sum(&self, term: &SqlTerm) -> Option<SqlTerm> {
        let (value, sql_type @ (SqlType::Integer | SqlType::Decimal)) = term.typed_value()? else {
            return None;
        };
        let text = self.lexical(&format!("COALESCE(SUM({value}), 0)"), sql_type);
        // The sum of nothing is an integer.
        let integer = parameter(&format!("^^{}", xsd::INTEGER));
        Some(SqlTerm::new(text, format!("IF(COUNT({value}) = 0, {integer}, {})", term.suffix())))
    }

    fn average(&self, _term: &SqlTerm) -> Option<SqlTerm> {
        None
    }

    fn has_shape(&self, text: &str, pattern: &str) -> String {
        format!(
            "{text} REGEXP {}",
            parameter(&format!(r"(?s)\A(?:{})\z", pattern.replace('%', ".*")))
        )
    }

    fn lexical(&self, value: &str, sql_type: SqlType) -> String {
        match sql_type {
            // The sum drops the zeros of `ZEROFILL`.
            SqlType::Integer => format!("CAST({value} + 0 AS CHAR)"),
            SqlType::Decimal => without_trailing_zeros(&format!("CAST({value} + 0.0 AS CHAR)")),
            SqlType::Double => scientific(value),
            SqlType::Date => format!("CAST({value} AS CHAR)"),
            SqlType::Timestamp => without_trailing_zeros(&format!(
                "REPLACE(CAST(CAST({value} AS DATETIME(6)) AS CHAR), ' ', 'T')"
            )),
            SqlType::Binary => self.hexadecimal(value),
            _ => value.to_owned(),
        }
    }

    fn parse(&self, text: &str, sql_type: SqlType) -> String {
        match sql_type {
            SqlType::Binary => format!("UNHEX({text})"),
            _ => format!("CAST({text} AS {})", self.type_name(sql_type)),
        }
    }

    /// A JSON array as long as the text gives one row for each of its characters, in order. An
    /// `ORDER BY` would cost a megabyte each time that it stands in a statement.
    fn iri_safe(&self, text: &str) -> String {
        let reserved = parameter(&format!("[^{UNRESERVED}]"));
        let character = format!("SUBSTR({text}, u.n, 1)");
        let bytes =
            [1, 3, 5, 7].map(|start| format!("NULLIF(SUBSTR(HEX({character}), {start}, 2), '')"));
        format!(
            "IF({text} REGEXP {reserved}, \
             (SELECT GROUP_CONCAT(IF({character} REGEXP {reserved}, CONCAT_WS('%', '', {}), {character}) SEPARATOR '') \
             FROM JSON_TABLE(CONCAT('[0', REPEAT(',0', CHAR_LENGTH({text}) - 1), ']'), '$[*]' COLUMNS (n FOR ORDINALITY)) AS u), \
             {text})",
            bytes.join(", ")
        )
    }

    fn hexadecimal(&self, text: &str) -> String {
        self.exact(&format!("HEX({text})"))
    }
}

/// Whether `DECIMAL(65, 30)` holds the number that is written `text`.
pub(crate) fn fits_decimal(text: &str) -> bool {
    let (whole, fraction) =
        text.trim_start_matches('-').split_once('.').unwrap_or((text.trim_start_matches('-'), ""));
    let fits = |(digits, most): (&str, usize)| {
        digits.len() <= most && digits.bytes().all(|it| it.is_ascii_digit())
    };
    [whole, fraction].into_iter().zip(DECIMAL_DIGITS).all(fits)
}

/// `text`, which has a decimal point, without the zeros at its end, and without the point if none is left.
pub(crate) fn without_trailing_zeros(text: &str) -> String {
    format!("TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM {text}))")
}

/// A double as `8.025E1`. The server writes the shortest digits, as `80.25`, `0.001` or `1.5e100`.
fn scientific(value: &str) -> String {
    let written = format!("CAST(ABS(CAST({value} AS DOUBLE)) AS CHAR)");
    let mantissa = format!("SUBSTRING_INDEX({written}, 'e', 1)");
    let all_digits = format!("REPLACE({mantissa}, '.', '')");
    let digits = format!("TRIM(BOTH '0' FROM {all_digits})");
    let leading_zeros =
        format!("(LENGTH({all_digits}) - LENGTH(TRIM(LEADING '0' FROM {all_digits})))");
    let exponent = format!(
        "IF(LOCATE('e', {written}), CAST(SUBSTRING_INDEX({written}, 'e', -1) AS SIGNED), 0) \
         + LENGTH(SUBSTRING_INDEX({mantissa}, '.', 1)) - {leading_zeros} - 1"
    );
    format!(
        "IF({value} = 0, '0.0E0', CONCAT(IF({value} < 0, '-', ''), LEFT({digits}, 1), '.', \
         COALESCE(NULLIF(SUBSTR({digits}, 2), ''), '0'), 'E', {exponent}))"
    )
}
