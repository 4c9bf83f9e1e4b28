//! Nothing is dropped unannounced, and nothing is made up.

use crate::{assert_has, error, page, read, read_leniently, record, titled};

fn one(metadata: &str) -> String {
    page("x", &[record("oai:a.example:1", "2020-01-01", metadata)])
}

#[test]
fn unread_elements_and_unknown_formats_are_counted_and_named() {
    let odd =
        "<dc><dc:title>A</dc:title><status>new</status><empty/><note><a>1</a><b>2</b></note></dc>";
    let records = [(1, odd), (2, odd), (3, "<tei xmlns='urn:x:tei'>B</tei>")];
    let read = read(
        "a.xml",
        page("x", &records.map(|(n, xml)| record(&format!("oai:a.example:{n}"), "2020", xml))),
    );
    let expected = "a.xml: 1 of the records fit no mapping (see the option `mapping`): <tei> of urn:x:tei (1)\n\
                    a.xml: no mapping reads 4 elements: dc/note (2), dc/status (2)";
    assert_eq!(read.warnings, expected);
    assert_has(
        &error("a.xml", "<shelf><book>A</book></shelf>"),
        "the root <shelf>, and no record that fits",
    );
}

#[test]
fn common_deviations_are_read() {
    let terms = read(
        "a.xml",
        one(
            "<dc xmlns:t='http://purl.org/dc/terms'><t:title>Tides</t:title><t:abstract>Sea</t:abstract></dc>",
        ),
    );
    assert_eq!(
        [terms.dc("title"), terms.dc("description"), terms.values("terms/abstract")],
        ["Tides", "Sea", "Sea"]
    );
    let sru = "<searchRetrieveResponse><numberOfRecords>1</numberOfRecords><records><record><recordSchema>dc</recordSchema>\
               <recordData>&lt;dc>&lt;title>Tides&lt;/title>&lt;/dc></recordData></record></records></searchRetrieveResponse>";
    let sru = read("a.xml", sru);
    assert_eq!([sru.dc("title"), sru.warnings], ["Tides", ""]);
}

#[test]
fn rdf_in_a_record_is_read_as_rdf() {
    let rdf = "<rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'><rdf:Description><dc:title xml:lang='en_US'>Book</dc:title>\
        <dc:creator><rdf:Description rdf:about=' http://a.example/p q'><dc:date>1950</dc:date></rdf:Description></dc:creator>\
        <dc:subject><rdf:Bag><rdf:li>one</rdf:li><rdf:li>two</rdf:li></rdf:Bag></dc:subject></rdf:Description></rdf:RDF>";
    let read = read("a.xml", one(rdf));
    assert_eq!(read.subjects(), ["<oai:a.example:1>"]);
    assert_eq!(
        [read.dc("creator"), read.values("#_2"), read.warnings.clone()],
        ["<http://a.example/p%20q>", "two", ""]
    );
    let dated =
        read.statements.iter().find(|[_, property, _]| property.to_string().ends_with("/date>"));
    assert_eq!(dated.unwrap()[0].to_string(), "<http://a.example/p%20q>");
}

#[test]
fn text_that_is_not_xml_is_kept_with_a_warning() {
    for title in ["p < 0.05", "a <b isn't c", "Ana <ana@sea.example>", "x <y and z> w", "R&D"] {
        let read = read("a.xml", one(&titled(title)));
        assert_eq!(read.dc("title"), title);
        assert_has(&read.warnings, "read as text");
    }
    let notice = read(
        "a.xml",
        format!("<br />\n<b>Notice</b>: no index<?xml version='1.0'?>{}", one(&titled("A"))),
    );
    assert_eq!(notice.dc("title"), "A");
    assert_has(&notice.warnings, "Notice");
}

#[test]
fn a_damaged_character_garbles_no_other() {
    let xml =
        one("<dc><dc:title>Café</dc:title><dc:title>cr?</dc:title><dc:title>th!</dc:title></dc>");
    let bytes = xml.bytes().map(|byte| match byte {
        b'?' => 0xC3,
        b'!' => 0xE9,
        _ => byte,
    });
    assert_eq!(read("a.xml", bytes.collect::<Vec<_>>()).dc("title"), "Café|cr\u{FFFD}|thé");
}

#[test]
fn tags_that_do_not_balance_cost_only_their_record() {
    let sound = |n| record(&format!("oai:a.example:{n}"), "2020", &titled(&format!("T{n}")));
    for bad in [
        sound(2).replace("T2", "a<br>b"),
        sound(2).replace("T2", "a</i>"),
        sound(2).replace("</record>", ""),
    ] {
        let xml = page("x", &[sound(1), bad, sound(3)]);
        assert_has(&error("a.xml", &xml), "`--lenient`");
        let read = read_leniently("a.xml", &xml);
        assert_eq!(read.dc("title"), "T1|T3", "{xml}");
        assert_has(&read.warnings, "skipped the record oai:a.example:2");
    }
}
