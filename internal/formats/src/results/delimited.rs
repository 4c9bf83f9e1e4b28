//! Tab-separated and comma-separated values.

use std::borrow::Cow;

use qel_model::RowBatch;

use super::{Encoder, Error};
use crate::escape;
use crate::tokens::number_at;

pub(super) struct Tsv;

impl Tsv {
    pub(super) fn begin(columns: &[String], out: &mut String) -> Self {
        let headings: Vec<_> =
            columns.iter().map(|name| format!("?{}", escape::inert(name))).collect();
        out.extend([&headings.join("\t"), "\n"]);
        Self
    }
}

impl Encoder for Tsv {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            for (column, cell) in row.cells().enumerate() {
                if column > 0 {
                    out.push('\t');
                }
                if let Some(term) = cell {
                    escape::n_triples(term, out);
                }
            }
            out.push('\n');
        }
        Ok(())
    }
}

pub(super) struct Csv {
    for_spreadsheets: bool,
}

impl Csv {
    pub(super) fn begin(for_spreadsheets: bool, columns: &[String], out: &mut String) -> Self {
        let csv = Self { for_spreadsheets };
        csv.record(columns.iter().map(String::as_str), out);
        csv
    }

    fn record<'a>(&self, fields: impl ExactSizeIterator<Item = &'a str>, out: &mut String) {
        let is_alone = fields.len() == 1;
        for (column, field) in fields.enumerate() {
            if column > 0 {
                out.push(',');
            }
            let field = if self.for_spreadsheets { escape_formulas(field) } else { field.into() };
            // Readers skip an empty line, and some spreadsheets split at `;` or a tab.
            let may_split = || escape::holds(&field, |byte| matches!(byte, b';' | b'\t'));
            let needs_quotes =
                escape::holds(&field, |byte| matches!(byte, b'"' | b',' | b'\n' | b'\r'))
                    || (self.for_spreadsheets && (may_split() || (is_alone && field.is_empty())));
            if needs_quotes {
                out.extend(["\"", &field.replace('"', "\"\""), "\""]);
            } else {
                out.push_str(&field);
            }
        }
        out.push_str("\r\n");
    }
}

impl Encoder for Csv {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            let texts =
                row.cells().map(|cell| cell.map_or("", |it| it.text().unwrap_or(it.as_str())));
            self.record(texts, out);
        }
        Ok(())
    }
}

/// `field` with a `'` wherever a formula might start.
///
/// A spreadsheet that splits at `;` or a tab honours a quote only at the start of one of its own
/// cells. So it also splits inside the later fields of a row, and at their line breaks.
fn escape_formulas(field: &str) -> Cow<'_, str> {
    const BREAKS: [char; 4] = [';', '\t', '\n', '\r'];
    if !field.split(BREAKS).any(is_formula) {
        return field.into();
    }
    let guard = |cell: &str| if is_formula(cell.trim_end_matches(BREAKS)) { "'" } else { "" };
    field.split_inclusive(BREAKS).flat_map(|cell| [guard(cell), cell]).collect()
}

/// Whether a spreadsheet might compute `cell`. A signed number is only itself.
fn is_formula(cell: &str) -> bool {
    let visible =
        cell.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '"');
    visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        && number_at(cell).is_none_or(|(number, _)| number != cell)
}
