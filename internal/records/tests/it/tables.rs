//! Tables, however they were saved.

use std::path::Path;

use crate::files::zip;
use crate::{Read, assert_has, error, read, read_leniently, read_with_mapping};

const BOOKS: &str = "Title,ISBN,Price,Bought on\n\"Tides, all\",0316769487,1234.5,2004-05-17\nCafé,3131038052,7,2011-03-02\n";

fn columns(read: &Read) -> String {
    ["title", "isbn", "price", "bought_on"]
        .map(|name| read.values(&format!("column:{name}")))
        .join("; ")
}

#[test]
fn every_way_of_saving_gives_the_same() {
    let plain = read("books.csv", BOOKS);
    let expected = "Tides, all|Café; 0316769487|3131038052; 1234.5^decimal|7^integer; 2004-05-17^date|2011-03-02^date";
    assert_eq!((&*columns(&plain), &*plain.warnings), (expected, ""));
    assert_eq!(plain.values("#type"), "<table:books>|<table:books>");
    let german = "Bücher;;;\r\n;;;\r\nTITLE ;isbn;Price;Bought-On;\r\nTides, all;0316769487;1.234,50;17.05.2004;\r\n;;;\r\nCafé;3131038052;7,00;2.3.2011;\r\nSumme;;1.241,50;\r\n";
    let tabs = "\u{feff}Title\tISBN\tPrice\tBought on\nTides, all\t0316769487\t1,234.5\t5/17/2004\nCafe\u{301}\t3131038052\t7E+00\t3/2/2011";
    for saved in [
        encoding_rs::WINDOWS_1252.encode(german).0.into_owned(),
        tabs.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("sep=,\n{}", BOOKS.replace(",0", ", 0")).into_bytes(),
        format!("Exported:,today,\n{}", BOOKS.replace("2004-05-17", " \"May 17, 2004\""))
            .into_bytes(),
    ] {
        assert_eq!(read("books.csv", saved).statements, plain.statements);
    }
    assert_eq!(columns(&read("export", BOOKS)), expected);
    assert_eq!(columns(&read("books.xlsx", workbook())), expected);
}

/// `BOOKS` in Excel's format, from the third row and the second column on.
fn workbook() -> Vec<u8> {
    let text = |place: &str, text: &str| {
        format!("<c r='{place}' t='inlineStr'><is><t>{text}</t></is></c>")
    };
    let rows = [
        [text("B3", "Title"), text("C3", "ISBN"), text("D3", "Price"), text("E3", "Bought on")].concat(),
        [text("B4", "Tides, all"), "<c r='C4'><v>316769487</v></c><c r='D4'><v>1234.5000000000002</v></c><c r='E4' s='1'><v>38124</v></c>".into()].concat(),
        [text("B5", "Café"), text("C5", "3131038052"), "<c r='D5'><v>7</v></c><c r='E5' s='1'><v>40604</v></c>".into()].concat(),
    ];
    let rows: String = rows.iter().map(|cells| format!("<row>{cells}</row>")).collect();
    let relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |kind, target| {
        format!(
            "<Relationships><Relationship Id='r1' Type='{relations}/{kind}' Target='{target}'/></Relationships>"
        )
    };
    zip(&[
        ("[Content_Types].xml", "<Types/>"),
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            &format!(
                "<workbook xmlns:r='{relations}'><sheets><sheet name='A' sheetId='1' r:id='r1'/></sheets></workbook>"
            ),
        ),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/sheet1.xml")),
        (
            "xl/styles.xml",
            "<styleSheet><cellXfs><xf numFmtId='0'/><xf numFmtId='14'/></cellXfs></styleSheet>",
        ),
        (
            "xl/worksheets/sheet1.xml",
            &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ),
    ])
}

#[test]
fn what_is_ambiguous_stays_text_and_is_named() {
    for (cells, values, warning) in [
        ("1,234 5,678", "1,234|5,678", "`decimal`"),
        ("01/02/2024 03/04/2024", "01/02/2024|03/04/2024", "`dates`"),
        ("1 2 n/a", "1^integer|2^integer|n/a", "a.csv:4:1: in the column \"v\", \"n/a\""),
        ("$1 $2", "$1|$2", "has a unit"),
        ("1.1 1.9 1.10", "1.1|1.9|1.10", ""),
        ("007 12", "007|12", ""),
    ] {
        let rows: String = cells.split(' ').map(|cell| format!("x;{cell}\n")).collect();
        let read = read("a.csv", format!("k;v\n{rows}"));
        assert_eq!(read.values("column:v"), values);
        assert_has(&read.warnings, warning);
    }
}

#[test]
fn a_broken_row_is_an_error_with_its_line() {
    let ragged = "a,b\nx,y\n\nDoe, Ana,z\nv,w\n";
    assert_has(&error("a.csv", ragged), "a.csv:4:1: this row has 3 cells");
    assert_eq!(read_leniently("a.csv", ragged).values("column:a"), "x|v");
    assert_has(&error("a.csv", "a,b\nx,\"open\ny,\"z\"\n"), "a.csv:2:3: this quote is not closed");
}

#[test]
fn a_header_may_name_its_property() {
    let read = read("a.csv", "dc.title[en],dc.contributor.author,dcterms:issued\n1984,A||B,2004\n");
    assert_eq!(
        [read.dc("title"), read.dc("creator"), read.values("terms/issued")],
        ["1984", "A|B", "2004"]
    );
}

#[test]
fn a_mapping_names_subjects_and_properties() {
    let mapping = "version = 1\n[[table]]\nsubject = 'urn:isbn:{ISBN}'\ndecimal = ','\n[table.columns]\ntitle = 'dc:title'\n\
                   by = { property = 'dc:creator', separator = '/', iri = 'https://a.example/{by}' }\nnote = { ignore = true }";
    let table = "ISBN;Title;By;Price;Note\n01;Tides;A B/C;1,234;x\n;Rivers;;;\n";
    let read = read_with_mapping(mapping, "/a.csv", table).unwrap();
    assert_eq!(read.subjects(), ["<urn:isbn:01>", "<file:///a.csv#row=2>"]);
    let found = [read.dc("creator"), read.values("price"), read.values("note")];
    assert_eq!(found, ["<https://a.example/A%20B>|<https://a.example/C>", "1.234^decimal", ""]);
    for (right, wrong, message) in [
        ("{ISBN}", "{EAN}", "no such column"),
        ("'dc:title'", "'cd:title'", ":6:9: `cd` is not in"),
        ("= 1", "= 2", "version 2"),
    ] {
        assert_has(
            &read_with_mapping(&mapping.replace(right, wrong), "a.csv", table).unwrap_err(),
            message,
        );
    }
}

#[test]
fn csvw_metadata_is_applied() {
    let metadata = r##"{"@context": "http://www.w3.org/ns/csvw", "url": "a.csv", "dialect": {"skipColumns": 1}, "tableSchema": {
        "aboutUrl": "#b{id}", "columns": [
          {"name": "id", "suppressOutput": true}, {"titles": "Title", "propertyUrl": "dc11:title", "lang": "en"},
          {"name": "day", "datatype": {"base": "date", "format": "M/d/yyyy"}, "null": "-"}, {"name": "n"},
          {"virtual": true, "propertyUrl": "rdf:type", "valueUrl": "schema:Book"}]}}"##;
    let read =
        read_with_mapping(metadata, "/a.csv", "id,Title,day,n\n1,Tides,1/2/2004,5\n2,Rivers,-,\n")
            .unwrap();
    assert_eq!(read.subjects(), ["<file:///a.csv#b1>", "<file:///a.csv#b2>"]);
    let found = ["a.csv#day", "a.csv#n", "#id", "#type"].map(|end| read.values(end));
    assert_eq!(
        found,
        ["2004-01-02^date", "5", "", "<http://schema.org/Book>|<http://schema.org/Book>"]
    );
    assert_has(&read.warnings, "`skipColumns` is not applied");
}

#[test]
fn rows_are_facts() {
    let (facts, _) = qel_records::table_as_facts(
        Path::new("My loans.csv"),
        b"who;days\n\"A \"\"B\"\"\";1,5\nC;\n",
    )
    .unwrap();
    assert_eq!(facts, "my_loans(\"A \\\"B\\\"\", 1.5) .\nmy_loans(\"C\", \"\") .\n");
}
