//! What a mapping or CSVW metadata says about a table.

use encoding_rs::Encoding;
use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};
use qel_model::oxrdf::NamedNode;

use super::dates::DateOrder;
use super::numbers::DecimalMark;

/// RFC 6570: what `{name}` escapes, and what `{+name}` does.
const ALL_BUT_UNRESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const NOT_IN_IRI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// What is `None` here is found out from the table.
#[derive(Debug, Default)]
pub(crate) struct Schema {
    /// The name of the file or sheet that it is for, if it is not for all.
    pub(super) table: Option<String>,
    /// CSVW matches columns by their order, and has its own defaults: text, blank nodes, and properties under the table's URL.
    pub(super) is_csvw: bool,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) delimiter: Option<u8>,
    pub(super) skipped_lines: Option<u64>,
    pub(super) header_rows: Option<usize>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) class: Option<NamedNode>,
    pub(super) subject: Option<Template>,
    pub(super) columns: Vec<Column>,
    /// What a column inherits if `columns` does not have it.
    pub(super) other_columns: Column,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Column {
    /// What templates call it.
    pub(super) name: String,
    /// What the header may call it.
    pub(super) titles: Vec<String>,
    pub(super) subject: Option<Template>,
    pub(super) property: Option<Template>,
    /// Makes an IRI of the cell.
    pub(super) value: Option<Template>,
    pub(super) datatype: Option<NamedNode>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
    /// How true and false are written, as in `Y|N`.
    pub(super) truth_values: Option<String>,
    pub(super) language: Option<String>,
    /// What stands between several values in one cell.
    pub(super) separator: Option<String>,
    pub(super) nulls: Vec<String>,
    pub(super) default: Option<String>,
    pub(super) is_suppressed: bool,
    /// Whether it has no cells, and gives each row a statement by its templates alone.
    pub(super) is_virtual: bool,
}

/// An IRI with `{column}` for the text of a cell, escaped. `{+column}` and `{#column}` keep `/` and `:`.
#[derive(Debug, Clone)]
pub(super) struct Template(pub(super) String);

impl Schema {
    pub(super) fn is_for(&self, names: &[Option<&str>]) -> bool {
        self.table.as_ref().is_some_and(|table| {
            names.iter().flatten().any(|name| name.eq_ignore_ascii_case(table))
        })
    }
}

impl Template {
    pub(super) fn variables(&self) -> impl Iterator<Item = &str> {
        let expressions =
            self.0.split('{').skip(1).filter_map(|part| Some(part.split_once('}')?.0));
        expressions.map(|expression| expression.trim_start_matches(['+', '#']))
    }

    /// `None` if a variable has no value, because the rows that lack it would all get one IRI.
    pub(super) fn expand(&self, value_of: &dyn Fn(&str) -> Option<String>) -> Option<String> {
        let mut parts = self.0.split('{');
        let mut iri = parts.next()?.to_owned();
        for part in parts {
            let (expression, rest) = part.split_once('}')?;
            let name = expression.trim_start_matches(['+', '#']);
            let value = value_of(name).filter(|value| !value.is_empty())?;
            iri.extend(expression.starts_with('#').then_some('#'));
            iri.extend(utf8_percent_encode(
                &value,
                if name == expression { ALL_BUT_UNRESERVED } else { NOT_IN_IRI },
            ));
            iri += rest;
        }
        Some(iri)
    }
}

/// A header as a name: `Date of Issue` gives `date_of_issue`. Signs that set two columns apart are kept.
pub(super) fn identifier(header: &str) -> String {
    let spelled = header.replace('%', " percent ").replace('#', " number ").to_lowercase();
    let is_letter =
        |c: char| c.is_alphanumeric() || unicode_normalization::char::is_combining_mark(c);
    spelled.split(|c| !is_letter(c)).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, ALL_BUT_UNRESERVED).to_string()
}
