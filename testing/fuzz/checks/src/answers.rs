//! Every result format gives back the terms that it was given.

use qel_formats::rdf::{self, Input, Reader};
use qel_formats::results::{Error, Format, Writer};
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{RowBatch, SourceText};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use crate::translations::terms;

/// Any text stays text in every result format: in literals, an IRI, a datatype and a heading.
pub fn awkward_answer(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    let terms = terms(text);
    let resource = Term::from(NamedNode::new_unchecked("http://e.example/p"));
    let mut rows = RowBatch::new(3);
    for term in &terms {
        rows.push_terms([&resource, &resource, term].map(|cell| Some(cell.as_ref())));
    }
    for &format in Format::ALL {
        if let Some(document) = write(format, ["s", "p", text], &rows) {
            check_as_a_whole(format, &document, text);
        }
        let Some(document) = write(format, ["s", "p", "o"], &rows) else { continue };
        if let Some(read) = last_column(format, &document) {
            assert_eq!(read, terms, "{format}:\n{document}");
        }
    }
}

/// The document, unless the format refuses a character.
fn write(format: Format, columns: [&str; 3], rows: &RowBatch) -> Option<String> {
    let mut out = Vec::new();
    let mut writer = Writer::with_columns(format, &mut out, columns).with_width(40);
    match writer.write(rows).and_then(|()| writer.finish()) {
        Err(Error::Unwritable(why)) if why.contains("XML cannot hold") => return None,
        outcome => outcome.expect("memory takes any write"),
    }
    Some(String::from_utf8(out).expect("every format is UTF-8"))
}

/// `text` is the last heading of `document`, and the last value of its first row.
fn check_as_a_whole(format: Format, document: &str, text: &str) {
    match format {
        Format::Table => {
            assert!(!document.contains(|c: char| c.is_control() && c != '\n'), "{document:?}");
        }
        Format::Tsv => assert!(document.lines().all(|line| line.matches('\t').count() == 2)),
        Format::CsvW3c => {
            let cells = cells(document, ',');
            assert_eq!([&cells[2], &cells[5]], [text, text]);
        }
        // Spreadsheets split at the separator of their locale.
        Format::Csv => [',', ';', '\t']
            .into_iter()
            .flat_map(|it| cells(document, it))
            .for_each(|cell| assert!(!is_formula(&cell), "{cell:?} is a formula in {document:?}")),
        Format::Json => drop(serde_json::from_str::<serde_json::Value>(document).expect("JSON")),
        _ if document.starts_with("<?xml") => {
            roxmltree::Document::parse(document).expect("well-formed XML");
        }
        _ => {}
    }
}

/// `None` for a format that does not keep whole terms.
fn last_column(format: Format, document: &str) -> Option<Vec<Term>> {
    let fail = |error: &dyn std::fmt::Display| -> ! { panic!("{format}: {error}\n{document}") };
    if format.is_graph() {
        let syntax: rdf::Format = format.name().parse().unwrap_or_else(|error| fail(&error));
        let read = Reader::new().with_format(syntax).triples(&Input::bytes("answer", document));
        let (triples, _) = read.unwrap_or_else(|error| fail(&error));
        return Some(triples.into_iter().map(|triple| triple.object).collect());
    }
    if matches!(format, Format::QelXml | Format::EduXml) {
        let read = qel_languages::qel_xml::parse_result_set(&SourceText::new("answer", document));
        let rows = read.unwrap_or_else(|error| fail(&error)).rows;
        return Some(rows.rows().filter_map(|row| Some(row.get(2)?.to_term())).collect());
    }
    let syntax = match format {
        Format::Json => QueryResultsFormat::Json,
        Format::Xml => QueryResultsFormat::Xml,
        Format::Tsv => QueryResultsFormat::Tsv,
        _ => return None,
    };
    let read = QueryResultsParser::from_format(syntax).for_slice(document);
    let SliceQueryResultsParserOutput::Solutions(rows) = read.unwrap_or_else(|error| fail(&error))
    else {
        fail(&"a boolean")
    };
    Some(rows.map(|row| row.unwrap_or_else(|error| fail(&error))["o"].clone()).collect())
}

/// The cells of all rows as a spreadsheet splits them: a quote counts only at the start of a cell.
fn cells(document: &str, separator: char) -> Vec<String> {
    let (mut cells, mut cell) = (Vec::new(), String::new());
    let (mut chars, mut is_quoted, mut is_first) = (document.chars().peekable(), false, true);
    while let Some(c) = chars.next() {
        match c {
            '"' if is_first => is_quoted = true,
            '"' if is_quoted && chars.next_if_eq(&'"').is_none() => is_quoted = false,
            _ if !is_quoted && [separator, '\r', '\n'].contains(&c) => {
                chars.next_if(|&next| (c, next) == ('\r', '\n'));
                cells.push(std::mem::take(&mut cell));
                is_first = true;
                continue;
            }
            _ => cell.push(c),
        }
        is_first = false;
    }
    cells
}

/// A signed number is no formula, even if a wrong separator leaves the next field joined to it.
fn is_formula(cell: &str) -> bool {
    let start = cell.split([',', '"', ';', '\t', '\r', '\n']).next().unwrap_or_default();
    cell.trim_start().starts_with(['=', '+', '-', '@']) && start.parse::<f64>().is_err()
}
