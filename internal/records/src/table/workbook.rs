//! Excel and OpenDocument workbooks. Each cell becomes the text that a careful export to CSV has.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{Data, Reader, SheetType, Sheets};
use qel_formats::decode::{Error, Position};

use super::{Row, Sheet};

/// The cells that are not empty, by row and column.
type Cells = BTreeMap<u32, BTreeMap<u32, String>>;

/// The sheets that hold anything.
pub(super) fn sheets(bytes: &[u8]) -> Result<Vec<Sheet>, Error> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| {
        let cause = "this seems to be an office document, but no workbook, or one that is damaged or has a password";
        Error::malformed(Position::START, cause)
    })?;
    let mut sheets = Vec::new();
    for about in
        workbook.sheets_metadata().to_vec().into_iter().filter(|it| it.typ == SheetType::WorkSheet)
    {
        let mut cells = cells(&mut workbook, &about.name).map_err(|cause| {
            Error::malformed(
                Position::START,
                format!("the sheet {:?} cannot be read: {cause}", about.name),
            )
        })?;
        restore_isbns(&mut cells);
        // Columns without any cell are left out, so that one stray cell far to the right costs no memory.
        let columns: std::collections::BTreeSet<u32> =
            cells.values().flat_map(|row| row.keys().copied()).collect();
        let row = |(number, row): (&u32, &BTreeMap<u32, String>)| {
            Row::new(
                u64::from(*number) + 1,
                columns.iter().map(|column| row.get(column).map_or("", String::as_str)),
            )
        };
        let rows: Vec<_> = cells.iter().filter_map(row).collect();
        sheets.extend((!rows.is_empty()).then_some(Sheet {
            name: Some(about.name),
            rows,
            delimiter: None,
        }));
    }
    if let [only] = &mut sheets[..] {
        only.name = None;
    }
    Ok(sheets)
}

fn cells(workbook: &mut Sheets<Cursor<&[u8]>>, sheet: &str) -> Result<Cells, calamine::Error> {
    let mut cells = Cells::new();
    let mut add = |(row, column): (u32, u32), data: &Data| {
        if *data != Data::Empty {
            cells.entry(row).or_default().insert(column, text(data));
        }
    };
    if let Sheets::Xlsx(workbook) = workbook {
        // `worksheet_range` would allocate the whole rectangle up to the last cell.
        let mut reader = workbook.worksheet_cells_reader(sheet)?;
        while let Some(cell) = reader.next_cell()? {
            add(cell.get_position(), &cell.get_value().clone().into());
        }
    } else {
        let range = workbook.worksheet_range(sheet)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .for_each(|(row, column, data)| add((top + row as u32, left + column as u32), data));
    }
    Ok(cells)
}

/// A spreadsheet stores `0316769487` as a number, and only its cell's format shows the zero. Under a
/// header that says ISBN, the zeros are put back if the check digit is then right.
fn restore_isbns(cells: &mut Cells) {
    let mut columns = std::collections::BTreeSet::new();
    for (column, cell) in cells.values_mut().flatten() {
        if cell.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("isbn")) {
            columns.insert(*column);
        } else if columns.contains(column) && (7..10).contains(&cell.len()) {
            let weighted = cell
                .chars()
                .rev()
                .zip(1..)
                .map(|(digit, weight)| Some(digit.to_digit(10)? * weight));
            if weighted.sum::<Option<u32>>().is_some_and(|sum| sum % 11 == 0) {
                *cell = format!("{cell:0>10}");
            }
        }
    }
}

fn text(data: &Data) -> String {
    match data {
        // Spreadsheets show 15 digits, and so hide that 0.1 + 0.2 is not 0.3.
        Data::Float(number) => format!("{number:.14e}").parse().unwrap_or(*number).to_string(),
        Data::DateTime(moment) if moment.is_duration() || moment.as_f64() < 1.0 => {
            let seconds = (moment.as_f64() * 86_400.0).round() as i64;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        Data::DateTime(moment) => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
            }
        },
        Data::DateTimeIso(text) => text.trim_end_matches("T00:00:00").to_owned(),
        other => other.to_string(),
    }
}
