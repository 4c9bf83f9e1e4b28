//! Finding the table on a sheet: its header below any title, and its rows above any totals.

use qel_formats::decode::{Error, Position};

use super::{Row, Schema, Sheet, dates, numbers};
use crate::{Log, line_start};

/// How many rows are looked at to tell how wide the table is.
const SAMPLE_ROWS: usize = 50;
const TOTALS: [&str; 8] =
    ["total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale"];

pub(super) struct Table {
    /// The name of each column. One without a name has its number.
    pub(super) header: Vec<String>,
    pub(super) rows: Vec<Row>,
    pub(super) delimiter: Option<u8>,
}

pub(super) fn table(sheet: Sheet, schema: &Schema, log: &mut Log) -> Result<Table, Error> {
    let Sheet { mut rows, delimiter, .. } = sheet;
    match schema.skipped_lines {
        Some(lines) => rows.retain(|row| row.line > lines),
        None => {
            let above: Vec<_> = rows.drain(..header_index(&rows)).collect();
            if let Some(first) = above.first() {
                let (text, line) = (
                    first.cells.iter().find(|cell| !cell.is_empty()).unwrap_or_default(),
                    rows[0].line,
                );
                log.warn(line_start(first.line), format!("the header was found on line {line}; what is above it, from {text:?} on, was not read"));
            }
        }
    }
    let header_rows = schema.header_rows.unwrap_or_else(|| match rows.first() {
        Some(first) if first.cells.iter().all(|cell| cell.is_empty() || is_value(cell)) => {
            log.warn(line_start(first.line), "the first row has only numbers, so it was read as data, and the columns are numbered");
            0
        }
        _ => 1,
    });
    let named = rows.drain(..header_rows.min(rows.len())).next();
    let width = named.as_ref().map_or_else(
        || rows.iter().map(|row| row.cells.len()).max().unwrap_or(0),
        |row| row.cells.len(),
    );
    let name = |column: usize| {
        named.as_ref()?.cells.get(column).filter(|name| !name.is_empty()).map(str::to_owned)
    };
    let mut header: Vec<_> =
        (0..width).map(|column| name(column).unwrap_or_else(|| (column + 1).to_string())).collect();
    if let Some(totals) = rows.pop_if(|row| !schema.is_csvw && is_totals(row)) {
        log.warn(line_start(totals.line), "this row of totals was not read");
    }
    let mut kept = Vec::with_capacity(rows.len());
    for row in rows {
        if row.cells.iter().skip(width).all(str::is_empty) {
            kept.push(row);
        } else {
            let cause = format!(
                "this row has {} cells, and the header {width}; a cell with a separator in it needs quotes",
                row.cells.len()
            );
            log.reject(line_start(row.line), &cause)?;
        }
    }
    // A separator at the end of each line makes no column.
    let is_unused = |column| {
        name(column).is_none()
            && kept.iter().all(|row| row.cells.get(column).is_none_or(str::is_empty))
    };
    header.truncate((0..width).rfind(|column| !is_unused(*column)).map_or(0, |last| last + 1));
    if kept.is_empty() {
        log.warn(Position::START, "this table has no rows");
    }
    Ok(Table { header, rows: kept, delimiter })
}

/// The first row that fills over half of the table's width, and is not a note such as `Exported:,today`.
fn header_index(rows: &[Row]) -> usize {
    let sample = &rows[..rows.len().min(SAMPLE_ROWS)];
    let width = sample.iter().map(Row::filled).max().unwrap_or(0);
    let is_note = |row: &Row, next: &Row| {
        let first = row.cells.get(0).unwrap_or_default();
        let is_set_apart =
            next.line > row.line + 1 || first.ends_with(':') || first.starts_with("# ");
        is_set_apart
            && next.filled() >= row.filled() + usize::from(!first.starts_with("# "))
            && !next.cells.iter().any(is_value)
            || first.ends_with(':') && row.filled() < width
    };
    let is_header = |index: &usize| {
        let row = &sample[*index];
        row.filled() * 2 > width && sample.get(index + 1).is_none_or(|next| !is_note(row, next))
    };
    (0..sample.len()).find(is_header).unwrap_or(0)
}

fn is_totals(row: &Row) -> bool {
    let is_label =
        |cell: &&str| TOTALS.contains(&cell.trim_end_matches(':').to_lowercase().as_str());
    let (labels, sums): (Vec<_>, Vec<_>) =
        row.cells.iter().filter(|cell| !cell.is_empty()).partition(is_label);
    labels.len() == 1 && !sums.is_empty() && sums.into_iter().all(is_value)
}

fn is_value(cell: &str) -> bool {
    numbers::is_number(cell) || dates::is_date(cell)
}
