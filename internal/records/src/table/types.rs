//! What a column holds. The whole column decides, so that `1,234` beside `12,5` has a decimal comma,
//! and `3131038052` beside `0316769487` is a code. What stays ambiguous is kept as text, with a warning.

use std::collections::HashMap;

use qel_model::oxrdf::Literal;
use qel_model::oxrdf::vocab::xsd;

use super::dates::{self, DateOrder};
use super::layout::Table;
use super::numbers::{self, DecimalMark};
use super::schema::{Schema, identifier};
use crate::{Log, line_start};

/// How the names of columns end whose digits are no amount.
const CODE_NAMES: [&str; 20] = [
    "isbn",
    "issn",
    "ean",
    "gtin",
    "barcode",
    "doi",
    "lccn",
    "ddc",
    "dewey",
    "udc",
    "call_number",
    "shelfmark",
    "zip",
    "zip_code",
    "postcode",
    "postal_code",
    "phone",
    "fax",
    "version",
    "title",
];
const DATE_NAMES: [&str; 6] = ["date", "datum", "published", "issued", "created", "modified"];
/// The days from 1900, as a spreadsheet counts them, of the years 1927 to 2064.
const SERIAL_DATES: std::ops::Range<u32> = 10_000..60_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ColumnType {
    Text,
    Number(DecimalMark),
    Date(DateOrder),
    Boolean,
}

/// What the user or the table's other columns say about ambiguous cells.
#[derive(Clone, Copy)]
pub(super) struct Conventions {
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
}

impl ColumnType {
    /// `cell` as a literal of this type, if it is one.
    pub(super) fn literal(self, cell: &str) -> Option<Literal> {
        let (text, datatype) = match self {
            Self::Text => return None,
            Self::Number(mark) => numbers::parse(cell, mark).map(|it| (it.contains('.'), it)).map(
                |(is_decimal, it)| (it, if is_decimal { xsd::DECIMAL } else { xsd::INTEGER }),
            )?,
            Self::Date(order) => dates::parse(cell, order)
                .map(|it| (it.contains('T'), it))
                .map(|(has_time, it)| (it, if has_time { xsd::DATE_TIME } else { xsd::DATE }))?,
            Self::Boolean => (
                ["true", "false"].into_iter().find(|it| it.eq_ignore_ascii_case(cell))?.to_owned(),
                xsd::BOOLEAN,
            ),
        };
        Some(Literal::new_typed_literal(text, datatype))
    }
}

/// How some cells fare under two rival readings.
#[derive(Default)]
struct Votes<'a> {
    /// The cells that only the first reading takes, and those that only the second does.
    only: [usize; 2],
    either: usize,
    /// The first cell that both take, with different results.
    ambiguous: Option<(u64, &'a str)>,
}

impl<'a> Votes<'a> {
    fn count<T: Copy>(
        cells: impl Iterator<Item = (u64, &'a str)>,
        readings: [T; 2],
        parse: fn(&str, T) -> Option<String>,
    ) -> Self {
        let mut votes = Self::default();
        for (line, cell) in cells {
            match readings.map(|reading| parse(cell, reading)) {
                [Some(first), Some(second)] => {
                    votes.either += 1;
                    votes.ambiguous = votes.ambiguous.or((first != second).then_some((line, cell)));
                }
                [Some(_), None] => votes.only[0] += 1,
                [None, Some(_)] => votes.only[1] += 1,
                [None, None] => {}
            }
        }
        votes
    }

    fn readable(&self) -> usize {
        self.either + self.only[0].max(self.only[1])
    }

    fn winner<T: Copy>(&self, readings: [T; 2]) -> Option<T> {
        (self.only[0] != self.only[1]).then(|| readings[usize::from(self.only[1] > self.only[0])])
    }
}

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];
/// How many rows of each column show the table's conventions.
const SAMPLE_ROWS: usize = 1000;

impl Conventions {
    pub(super) fn of(table: &Table, schema: &Schema) -> Self {
        let amounts =
            (0..table.header.len()).filter(|column| !is_code_name(&table.header[*column]));
        let sample = || amounts.clone().flat_map(|column| cells(table, column).take(SAMPLE_ROWS));
        let (marks, orders) = (
            Votes::count(sample(), MARKS, numbers::parse),
            Votes::count(sample(), ORDERS, dates::parse),
        );
        let in_workbook = table.delimiter.is_none().then_some(DecimalMark::Point);
        Self {
            decimal_mark: schema
                .decimal_mark
                .or(marks.winner(MARKS).filter(|_| marks.only.contains(&0)))
                .or(in_workbook),
            date_order: schema
                .date_order
                .or(orders.winner(ORDERS).filter(|_| orders.only.contains(&0))),
        }
    }

    pub(super) fn infer(self, table: &Table, column: usize, log: &mut Log) -> ColumnType {
        let (name, cells) = (&table.header[column], || cells(table, column));
        let mut warn = |(line, cell): (u64, &str), what: &str| {
            log.warn(line_start(line), format!("in the column {name:?}, {cell:?} {what}"))
        };
        if is_code_name(name) {
            let is_rounded = |(_, cell): &(u64, &str)| {
                cell.contains(['e', 'E']) && cell.contains('+') && numbers::is_number(cell)
            };
            cells()
                .find(is_rounded)
                .into_iter()
                .for_each(|cell| warn(cell, "seems to be a code that a spreadsheet has rounded"));
            return ColumnType::Text;
        }
        let (count, orders) = (cells().count(), Votes::count(cells(), ORDERS, dates::parse));
        let kind = if orders.readable() * 2 > count {
            match (orders.winner(ORDERS).or(self.date_order), orders.ambiguous) {
                (None, Some(cell)) => {
                    warn(
                        cell,
                        "may have its day or its month first, so the column was read as text; set `dates` in a `--mapping`",
                    );
                    return ColumnType::Text;
                }
                (order, _) => ColumnType::Date(order.unwrap_or(DateOrder::DayFirst)),
            }
        } else if cells().all(|(_, cell)| ColumnType::Boolean.literal(cell).is_some()) {
            ColumnType::Boolean
        } else {
            self.infer_number(table, column, &mut warn)
        };
        if kind != ColumnType::Text
            && let Some(cell) = cells().find(|(_, cell)| kind.literal(cell).is_none())
        {
            warn(
                cell,
                "and any other cell that is not a number or a date like the rest was read as text",
            );
        }
        kind
    }

    fn infer_number(
        self,
        table: &Table,
        column: usize,
        warn: &mut dyn FnMut((u64, &str), &str),
    ) -> ColumnType {
        let cells = || cells(table, column);
        let (count, marks) = (cells().count(), Votes::count(cells(), MARKS, numbers::parse));
        let is_code = |cell: &str| {
            numbers::has_leading_zero(cell)
                || (cell.len() == 13
                    && (cell.starts_with("978") || cell.starts_with("979"))
                    && !cell.contains(['.', ',']))
        };
        if cells().any(|(_, cell)| is_code(cell)) {
            return ColumnType::Text;
        } else if marks.readable() * 2 <= count {
            let has_unit =
                |(_, cell): &(u64, &str)| without_unit(cell).is_some_and(numbers::is_number);
            if cells().filter(has_unit).count() * 2 > count {
                cells()
                    .find(has_unit)
                    .into_iter()
                    .for_each(|cell| warn(cell, "has a unit, so the column was read as text"));
            }
            return ColumnType::Text;
        }
        let mark = match (marks.winner(MARKS).or(self.decimal_mark), marks.ambiguous) {
            // Those who write `1.234` for a thousand separate their cells with semicolons.
            (None, Some(cell)) if cell.1.contains(',') || table.delimiter == Some(b';') => {
                warn(
                    cell,
                    "may have a decimal mark or a thousands separator, so the column was read as text; set `decimal` in a `--mapping`",
                );
                return ColumnType::Text;
            }
            (None, Some(cell)) => {
                warn(
                    cell,
                    "was read with a decimal point; if it has a thousands separator, set `decimal` in a `--mapping`",
                );
                DecimalMark::Point
            }
            (mark, _) => mark.unwrap_or(DecimalMark::Point),
        };
        let words = identifier(&table.header[column]);
        if words.split('_').any(|word| DATE_NAMES.contains(&word))
            && cells().all(|(_, cell)| cell.parse().is_ok_and(|day| SERIAL_DATES.contains(&day)))
        {
            cells().take(1).for_each(|cell| {
                warn(cell, "seems to be a spreadsheet's number of a day, and was read as a number")
            });
        }
        if has_section_numbers(cells().map(|(_, cell)| cell)) {
            ColumnType::Text
        } else {
            ColumnType::Number(mark)
        }
    }
}

/// The line and the text of each cell in `column` that is not empty.
fn cells(table: &Table, column: usize) -> impl Iterator<Item = (u64, &str)> {
    table.rows.iter().filter_map(move |row| {
        Some((row.line, row.cells.get(column).filter(|cell| !cell.is_empty())?))
    })
}

fn is_code_name(name: &str) -> bool {
    let words = format!("_{}", identifier(name));
    let words = words.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    CODE_NAMES
        .iter()
        .any(|code| words.strip_suffix(code).is_some_and(|before| before.ends_with('_')))
}

/// Whether `1.9`, `1.10` and `1.1` are all there, so that reading numbers would merge two of them.
fn has_section_numbers<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    let mut endings = HashMap::<&str, u8>::new();
    for (whole, fraction) in cells.filter_map(|cell| cell.split_once('.')) {
        if let Some(index) = ["1", "9", "10"].iter().position(|it| *it == fraction) {
            *endings.entry(whole).or_default() |= 1 << index;
        }
    }
    endings.values().any(|seen| *seen == 0b111)
}

/// `$12.5`, `12,5 €`, `40%` or `3 kg` without its unit.
fn without_unit(cell: &str) -> Option<&str> {
    let sign = ['$', '€', '£', '¥', '%'];
    let by_word = || {
        cell.rsplit_once(' ')
            .filter(|(_, unit)| unit.len() <= 3 && unit.chars().all(char::is_alphabetic))
            .map(|(number, _)| number)
    };
    cell.strip_prefix(sign).or_else(|| cell.strip_suffix(sign)).or_else(by_word).map(str::trim)
}
