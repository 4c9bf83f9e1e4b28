//! Aligned columns, for people.

use qel_model::oxrdf::TermRef;
use qel_model::oxrdf::vocab::xsd;
use qel_model::{RowBatch, vocab};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{Encoder, Error, Layout};
use crate::constants::Constants;
use crate::escape::inert;
use crate::tokens::number_at;

/// The rows that are measured before any is shown.
const MEASURED_ROWS: usize = 500;
/// Without a terminal to fit, a longer cell overflows instead of widening every row.
const MAX_PADDED_WIDTH: usize = 100;
const MIN_WRAPPED_WIDTH: usize = 8;
const GAP: &str = " │ ";

pub(super) struct Table {
    constants: Constants,
    /// The headings, until they are shown.
    headings: Option<Vec<Cell>>,
    pending: Vec<Vec<Cell>>,
    /// The widest cell so far in each column.
    natural: Vec<usize>,
    terminal: Option<usize>,
    count: usize,
}

#[derive(Default)]
struct Cell {
    text: String,
    is_number: bool,
}

impl Table {
    pub(super) fn new(layout: &Layout) -> Self {
        let headings: Vec<_> = layout.columns.iter().map(|name| Cell::text(inert(name))).collect();
        Self {
            constants: Constants::new(layout.prefixes()),
            natural: headings.iter().map(|heading| heading.text.width()).collect(),
            headings: Some(headings),
            pending: Vec::new(),
            terminal: layout.width,
            count: 0,
        }
    }

    /// Strings, numbers, dates and XSD's other values are shown without quotes, unless
    /// the cell would then look empty.
    fn cell(&mut self, term: TermRef<'_>) -> Cell {
        match term {
            TermRef::Literal(literal)
                if literal.datatype().as_str().starts_with(vocab::XSD)
                    && !literal.value().trim().is_empty() =>
            {
                let text = literal.value();
                let is_numeric = number_at(text).is_some_and(|(number, _)| number == text);
                Cell {
                    text: inert(text),
                    is_number: is_numeric && literal.datatype() != xsd::STRING,
                }
            }
            _ => Cell::text(self.constants.term(term)),
        }
    }

    /// Narrow columns keep their width, and the others share what is left of the terminal.
    fn widths(&self) -> Vec<usize> {
        let capped = |cap: usize| self.natural.iter().map(move |&width| width.min(cap));
        let Some(terminal) = self.terminal else { return capped(MAX_PADDED_WIDTH).collect() };
        let room = terminal.saturating_sub(GAP.width() * self.natural.len().saturating_sub(1));
        let fitting =
            (MIN_WRAPPED_WIDTH..=room).rev().find(|&cap| capped(cap).sum::<usize>() <= room);
        capped(fitting.unwrap_or(MIN_WRAPPED_WIDTH)).collect()
    }

    fn row(&self, cells: &[Cell], widths: &[usize], out: &mut String) {
        let mut rests: Vec<_> = cells.iter().map(|cell| &*cell.text).collect();
        loop {
            for (column, (rest, &width)) in rests.iter_mut().zip(widths).enumerate() {
                let line = if self.terminal.is_some() {
                    take_line(rest, width)
                } else {
                    std::mem::take(rest)
                };
                let padding = " ".repeat(width.saturating_sub(line.width()));
                out.push_str(if column > 0 { GAP } else { "" });
                out.extend(if cells[column].is_number {
                    [&padding, line]
                } else {
                    [line, &padding]
                });
            }
            out.truncate(out.trim_end_matches(' ').len());
            out.push('\n');
            if rests.iter().all(|rest| rest.is_empty()) {
                return;
            }
        }
    }
}

impl Encoder for Table {
    fn rows(&mut self, batch: &RowBatch, out: &mut String) -> Result<(), Error> {
        for row in batch.rows() {
            let cell = |column| row.get(column).map(|term| term.decode());
            let cells: Vec<_> = (0..self.natural.len())
                .map(|column| cell(column).map(|term| self.cell(term)).unwrap_or_default())
                .collect();
            for (width, cell) in self.natural.iter_mut().zip(&cells) {
                *width = cell.text.width().max(*width);
            }
            self.pending.push(cells);
        }
        self.count += batch.len();
        if self.headings.is_none() || self.count >= MEASURED_ROWS {
            self.write_pending(out);
        }
        Ok(())
    }

    fn write_pending(&mut self, out: &mut String) {
        let widths = self.widths();
        if let Some(headings) = self.headings.take() {
            self.row(&headings, &widths, out);
            let rules: Vec<_> = widths.iter().map(|&width| "─".repeat(width)).collect();
            out.extend([&rules.join("─┼─"), "\n"]);
        }
        for cells in std::mem::take(&mut self.pending) {
            self.row(&cells, &widths, out);
        }
    }

    fn end(&mut self, out: &mut String) {
        let noun = if self.count == 1 { "row" } else { "rows" };
        out.push_str(&format!("({} {noun})\n", self.count));
    }
}

impl Cell {
    fn text(text: String) -> Self {
        Self { text, is_number: false }
    }
}

/// Splits off as much of `rest` as fits `width`, at a space if there is one.
fn take_line<'a>(rest: &mut &'a str, width: usize) -> &'a str {
    let mut used = 0;
    let overflow = rest.char_indices().find(|&(index, c)| {
        used += c.width().unwrap_or(0);
        used > width && index > 0
    });
    let Some((end, c)) = overflow else { return std::mem::take(rest) };
    let (line, after) = match rest[..end + c.len_utf8()].rfind(' ').filter(|&space| space > 0) {
        Some(space) => (&rest[..space], &rest[space + 1..]),
        None => rest.split_at(end),
    };
    *rest = after;
    line
}
