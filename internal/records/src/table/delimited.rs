//! CSV with any separator.

use std::collections::HashMap;

use qel_formats::decode::{Error, Position};

use super::{Row, Sheet};
use crate::line_start;

/// On a tie the later wins, because commas are also found in numbers and names.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const SAMPLE_ROWS: usize = 200;

pub(super) fn sheet(text: &str, delimiter: Option<u8>) -> Result<Sheet, Error> {
    // Excel's own way to name the separator. The line end stays, for the numbers of the lines.
    let (declared, text) = match text.as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator @ ..0x80, b'\n', ..] => {
            (Some(*separator), &text[5..])
        }
        _ => (None, text),
    };
    let delimiter = delimiter.or(declared).unwrap_or_else(|| detect(text));
    let text = check_quotes(text, delimiter.into())?;
    let (mut rows, mut line, mut counted) = (Vec::new(), 1, 0);
    for record in records(&text, delimiter) {
        let record =
            record.map_err(|cause| Error::malformed(line_start(line), cause.to_string()))?;
        // A record's position is before the empty lines above it.
        let start = record.position().map_or(counted, |position| position.byte() as usize);
        let start = text.len() - text[start..].trim_start_matches(['\n', '\r']).len();
        line += text[counted..start].matches('\n').count() as u64;
        counted = start;
        rows.extend(Row::new(line, record.iter()));
    }
    Ok(Sheet { name: None, rows, delimiter: Some(delimiter) })
}

fn records(text: &str, delimiter: u8) -> csv::StringRecordsIntoIter<&[u8]> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes())
        .into_records()
}

/// The separator that gives the most rows one width.
fn detect(text: &str) -> u8 {
    let score = |delimiter: &u8| {
        let mut rows_by_width = HashMap::<usize, usize>::new();
        for record in records(text, *delimiter).take(SAMPLE_ROWS).flatten() {
            *rows_by_width.entry(record.len()).or_default() += 1;
        }
        let all: usize = rows_by_width.values().sum();
        let best = rows_by_width.into_iter().filter(|&(width, rows)| width > 1 && rows * 4 > all);
        best.map(|(width, rows)| (rows, width)).max()
    };
    DELIMITERS.into_iter().filter(|it| score(it).is_some()).max_by_key(score).unwrap_or(b',')
}

/// `text` without spaces before an opening quote, which would make the quote a part of the cell.
///
/// A quote that is not closed is an error here. The `csv` crate would take the rows after it for one cell.
fn check_quotes(text: &str, delimiter: char) -> Result<String, Error> {
    let (mut checked, mut rest) = (String::with_capacity(text.len()), text);
    while let Some((before, after)) = rest.split_once('"') {
        checked += before;
        let cell_start = checked.trim_end_matches(|c| c == ' ' && c != delimiter).len();
        if cell_start > 0 && !checked[..cell_start].ends_with([delimiter, '\n', '\r']) {
            (rest, checked) = (after, checked + "\"");
            continue;
        }
        let is_sound = |&length: &usize| {
            let next =
                after[length..].trim_start_matches(|c| c == ' ' && c != delimiter).chars().next();
            next.is_none_or(|c| [delimiter, '\n', '\r'].contains(&c))
                || !after[..length].contains('\n')
        };
        let Some(length) = quoted_length(after).filter(is_sound) else {
            let position = Position::START.after(&text[..text.len() - after.len() - 1]);
            return Err(Error::malformed(
                position,
                "this quote is not closed; write a quote in a cell twice",
            ));
        };
        checked.truncate(cell_start);
        checked.extend(["\"", &after[..length]]);
        rest = &after[length..];
    }
    Ok(checked + rest)
}

/// The length of a quoted cell after its opening quote, with its closing one.
fn quoted_length(text: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += text[at..].find('"')? + 1;
        if !text[at..].starts_with('"') {
            return Some(at);
        }
        at += 1;
    }
}
