use std::collections::HashSet;

use qel_formats::results::{Error, Format, Writer};
use qel_model::oxrdf::{Literal, Term, Triple};
use qel_model::{Prefixes, RowBatch};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput as Parsed};

type Rows = Vec<Vec<Option<Term>>>;

/// Each cell is in N-Triples, or empty for null.
fn batch<const N: usize>(rows: &[[&str; N]]) -> RowBatch {
    let mut batch = RowBatch::new(N);
    for row in rows {
        let term = |cell: &str| (!cell.is_empty()).then(|| cell.parse::<Term>().expect(cell));
        batch.push_terms(row.map(term).iter().map(|cell| cell.as_ref().map(Term::as_ref)));
    }
    batch
}

fn written(format: Format, columns: &[&str], batches: &[&RowBatch]) -> String {
    written_with(format, columns, batches, |writer| writer)
}

fn written_with(
    format: Format,
    columns: &[&str],
    batches: &[&RowBatch],
    configure: impl Fn(Writer<&mut Vec<u8>>) -> Writer<&mut Vec<u8>>,
) -> String {
    let mut out = Vec::new();
    let mut writer = configure(Writer::with_columns(format, &mut out, columns.iter().copied()));
    batches.iter().for_each(|batch| writer.write(batch).expect("a writable batch"));
    writer.finish().expect("a finished document");
    String::from_utf8(out).expect("UTF-8")
}

fn awkward_rows() -> RowBatch {
    batch(&[
        ["<http://a.example/?a=1&b='2'>", "", r#""tab\t line\r\n \"q\" \\ <&]]> é😀""#],
        ["", r#""01"^^<http://www.w3.org/2001/XMLSchema#integer>"#, r#"" padded "@de-at"#],
        ["", "", ""],
        [r#""""#, r#""\"^^<x:y>""#, r#""1"^^<http://a.example/t?a&b>"#],
    ])
}

fn read_rows(format: QueryResultsFormat, text: &str) -> Option<Rows> {
    let Parsed::Solutions(rows) = QueryResultsParser::from_format(format).for_slice(text).ok()?
    else {
        return None;
    };
    rows.map(|row| Some(row.ok()?.values().to_vec())).collect()
}

fn read_graph(format: Format, text: &str) -> Option<HashSet<Triple>> {
    match format {
        Format::Turtle => oxttl::TurtleParser::new().for_slice(text).map(Result::ok).collect(),
        Format::NTriples => oxttl::NTriplesParser::new().for_slice(text).map(Result::ok).collect(),
        Format::JsonLd => oxjsonld::JsonLdParser::new()
            .for_slice(text)
            .map(|quad| Some(quad.ok()?.into()))
            .collect(),
        _ => oxrdfxml::RdfXmlParser::new().for_slice(text).map(Result::ok).collect(),
    }
}

const W3C: [(Format, QueryResultsFormat); 3] = [
    (Format::Tsv, QueryResultsFormat::Tsv),
    (Format::Json, QueryResultsFormat::Json),
    (Format::Xml, QueryResultsFormat::Xml),
];

#[test]
fn an_independent_parser_reads_the_same_rows() {
    let (first, second) = (awkward_rows(), batch(&[["_:b1", "", ""]]));
    let expected: Rows = first.rows().chain(second.rows()).map(|row| row.to_terms()).collect();
    for (format, parser) in W3C {
        let text = written(format, &["A", "B", "C"], &[&first, &second]);
        assert_eq!(read_rows(parser, &text).as_ref(), Some(&expected), "{text}");
        assert_eq!(read_rows(parser, &written(format, &["A"], &[])), Some(Vec::new()));
    }
}

#[test]
fn yes_and_no() {
    let yes = batch(&[[]]);
    assert_eq!(written(Format::Tsv, &[], &[&yes]), "\n\n");
    assert_eq!(written(Format::Tsv, &[], &[]), "\n");
    assert_eq!(written(Format::Table, &[], &[&yes]), "yes\n");
    assert_eq!(written(Format::Table, &[], &[]), "no\n");
    for (format, parser) in W3C {
        for batches in [&[&yes][..], &[]] {
            let text = written_with(format, &[], batches, |writer| writer.boolean());
            let read = QueryResultsParser::from_format(parser).for_slice(&text).unwrap();
            assert!(matches!(read, Parsed::Boolean(it) if it != batches.is_empty()), "{text}");
        }
    }
}

#[test]
fn csv_disarms_formulas_and_its_w3c_form_is_exact() {
    let rows = batch(&[
        [r#""=1+1""#],
        [r#"" @SUM(A1,\"x\")""#],
        [r#""-2+3""#],
        [r#""-2.5""#],
        [r#""a;=b""#],
        [""],
        ["_:b"],
    ]);
    let lines = |format| written(format, &["+A"], &[&rows]).replace("\r\n", "|");
    assert_eq!(lines(Format::Csv), r#"'+A|'=1+1|"' @SUM(A1,""x"")"|'-2+3|-2.5|"a;'=b"|""|_:b|"#);
    assert_eq!(lines(Format::CsvW3c), r#"+A|=1+1|" @SUM(A1,""x"")"|-2+3|-2.5|a;=b||_:b|"#);
}

#[test]
fn the_table_abbreviates_aligns_and_wraps() {
    let rows = batch(&[
        ["<http://purl.org/dc/terms/a>", r#""日本語 and a title that is long""#, "7"],
        ["<http://a.example/b>", r#""\u001B[2J\u202E"@en"#, ""],
        ["", r#""""#, "1200"],
    ]);
    let text = written_with(Format::Table, &["X", "Title", "N"], &[&rows], |it| it.with_width(50));
    let expected = r#"
X                    │ Title                │ N
─────────────────────┼──────────────────────┼─────
dcterms:a            │ 日本語 and a title   │    7
                     │ that is long         │
<http://a.example/b> │ "\u001B[2J\u202E"@en │
                     │ ""                   │ 1200
(3 rows)
"#;
    assert_eq!(text, expected.trim_start());
}

#[test]
fn the_table_streams_after_its_first_window() {
    let mut writer = Writer::with_columns(Format::Table, Vec::new(), ["X"]);
    writer.write(&batch(&[["1"]])).unwrap();
    assert!(writer.get_mut().is_empty());
    writer.write(&batch(&[["2"]; 600])).unwrap();
    writer.write(&batch(&[["3"]])).unwrap();
    assert!(writer.get_mut().ends_with(b"2\n3\n"));
}

fn graph_rows() -> RowBatch {
    batch(&[
        ["<x:s>", "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", "<http://a.example/C>"],
        ["<x:s>", "<http://a.example/p>", r#"" a\r\n\"<&> "@en"#],
        ["<x:s>", "<http://a.example/p>", "01"],
        ["<x:t>", "<http://b.example/1größe>", r#""""#],
    ])
}

#[test]
fn an_independent_parser_reads_the_same_graph() {
    let (first, second) =
        (graph_rows(), batch(&[["<x:u>", "<http://purl.org/dc/terms/a>", "1.0"]]));
    let mut prefixes = Prefixes::default();
    prefixes.insert("ex", "http://a.example/");
    let spell = |row: qel_model::Row<'_>| {
        row.cells().flatten().map(|term| term.to_string()).collect::<Vec<_>>().join(" ")
    };
    let expected: HashSet<_> = first.rows().chain(second.rows()).map(spell).collect();
    for format in [Format::Turtle, Format::NTriples, Format::RdfXml, Format::JsonLd] {
        let text =
            written_with(format, &[], &[&first, &second], |it| it.with_prefixes(prefixes.clone()));
        let read = read_graph(format, &text).expect(&text);
        assert_eq!(read.iter().map(Triple::to_string).collect::<HashSet<_>>(), expected, "{text}");
    }
}

#[test]
fn an_edu_result_set_binds_each_value_to_its_variable() {
    let text = written(Format::EduXml, &["A", "B"], &[&batch(&[["", r#""b""#]])]);
    let graph = read_graph(Format::RdfXml, &text).unwrap();
    let find = |end: &str| {
        graph.iter().filter(|it| it.predicate.as_str().ends_with(end)).collect::<Vec<_>>()
    };
    let (&[value], &[variable]) = (&find("#value")[..], &find("#bindsVariable")[..]) else {
        panic!("{text}")
    };
    assert_eq!(value.subject, variable.subject);
    assert_eq!(value.object, Literal::from("b").into());
    assert!(variable.object.to_string().ends_with("#B>"));
}

#[test]
fn what_a_format_cannot_spell_is_an_error() {
    let bell = r#""\u0007""#;
    for (format, row, says) in [
        (Format::Xml, ["", "", bell], "U+0007"),
        (Format::QelXml, ["", "", r#""\uFFFF""#], "U+FFFF"),
        (Format::EduXml, ["", "", bell], "U+0007"),
        (Format::RdfXml, ["<x:s>", "<x:p>", bell], "U+0007"),
        (Format::RdfXml, ["<x:s>", "<http://a.example/1>", "1"], "no element"),
        (Format::NTriples, ["1", "<x:p>", "1"], "not an RDF triple"),
    ] {
        let mut writer = Writer::with_columns(format, Vec::new(), ["S", "P", "O"]);
        let error = writer.write(&batch(&[row])).unwrap_err();
        assert!(matches!(&error, Error::Unwritable(why) if why.contains(says)), "{error}");
        assert!(writer.finish().is_err());
    }
}

#[test]
fn an_unfinished_answer_never_reads_as_a_document() {
    for &format in Format::ALL {
        let mut out = Vec::new();
        Writer::with_columns(format, &mut out, ["S", "P", "O"]).abort();
        assert!(out.is_empty());
        let mut writer = Writer::with_columns(format, &mut out, ["S", "P", "O"]);
        writer.write(&graph_rows()).unwrap();
        drop(writer);
        let text = String::from_utf8(out).unwrap();
        assert!(text.contains("x:t") && text.contains("INCOMPLETE"), "{text}");
        let is_refused = match (format, W3C.iter().find(|(it, _)| *it == format)) {
            (_, Some(&(_, parser))) => read_rows(parser, &text).is_none(),
            (Format::Table, _) => !text.contains("rows)"),
            (Format::Csv | Format::CsvW3c, _) => text.matches('"').count() % 2 == 1,
            _ => read_graph(format, &text).is_none(),
        };
        assert!(is_refused, "{format}: {text}");
    }
}

#[test]
fn formats_are_found_by_name_and_media_type() {
    for &format in Format::ALL {
        assert_eq!(format.name().parse(), Ok(format));
    }
    assert_eq!(Format::from_media_type("Text/CSV; q=0.5"), Some(Format::CsvW3c));
    assert_eq!(Format::from_media_type("application/rdf+xml"), Some(Format::RdfXml));
    assert!("xls".parse::<Format>().unwrap_err().to_string().contains("table, tsv, csv"));
}
