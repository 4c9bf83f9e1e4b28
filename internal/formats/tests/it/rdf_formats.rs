//! What each RDF format gives, and how it fails.

use std::io::Write;

use qel_formats::rdf::{Contexts, Error, Input, Reader, Report};
use qel_model::{EncodedTerm, QuadSink};

use crate::decode::{utf16, windows_1252};

const RDF: &str = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="e:">"#;
const CAFE: [(&str, &str); 6] = [
    ("a.nt", "<e:s> <e:p> \"Café\\nau lait\"@FR-ch .\n"),
    ("a.nq", "<e:s> <e:p> \"Café\\nau lait\"@fr-CH <e:doc> .\n"),
    ("a.ttl", "@prefix : <e:> .\n:s :p '''Café\nau lait'''@fr-CH.\n"),
    ("a.trig", "PREFIX : <e:>\n:doc { :s :p '''Café\nau lait'''@fr-CH }\n"),
    (
        "a.rdf",
        "<Description about='e:s' xmlns:e='e:'\nxmlns='http://www.w3.org/1999/02/22-rdf-syntax-ns#'><e:p xml:lang='fr-CH'>Café\n<![CDATA[au]]> lait</e:p></Description>",
    ),
    (
        "a.jsonld",
        "{\"@id\": \"e:s\",\n\"e:p\": {\"@value\": \"Café\\nau lait\", \"@language\": \"fr-CH\"}}",
    ),
];

/// Statements as their encoded terms with spaces between.
#[derive(Default)]
pub(crate) struct Lines(Vec<String>);

impl QuadSink for Lines {
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]) {
        self.0.push(quad.map(EncodedTerm::as_str).join(" "));
    }
}

pub(crate) fn read_all(
    reader: &Reader<'_>,
    inputs: &[Input],
) -> Result<(Vec<String>, Report), Error> {
    let (sinks, report) = reader.read(inputs, Lines::default)?;
    let mut lines: Vec<_> = sinks.into_iter().flat_map(|sink| sink.0).collect();
    lines.sort();
    Ok((lines, report))
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn read(
    lenient: bool,
    name: &str,
    bytes: impl AsRef<[u8]>,
) -> Result<(Vec<String>, Report), Error> {
    let reader = Reader::new().lenient(lenient).with_source("e:doc").unwrap();
    read_all(&reader, &[Input::bytes(name, bytes)])
}

fn error(lenient: bool, name: &str, text: &str) -> String {
    read(lenient, name, text).unwrap_err().to_string()
}

#[test]
fn every_format_gives_the_same_however_it_is_saved_or_named() {
    for (name, text) in CAFE {
        let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.into(),
            windows.clone().into_bytes(),
            utf16(&windows, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            windows_1252(text),
            gzip(text.as_bytes()),
        ] {
            for name in [name, &format!("{name}.gz"), "unnamed"] {
                let (lines, _) = read(false, name, &bytes).unwrap();
                assert_eq!(
                    lines,
                    ["<e:s> <e:p> \"Café\nau lait\"@fr-ch <e:doc>"],
                    "{name}: {text}"
                );
            }
        }
    }
}

#[test]
fn a_file_that_is_cut_short_is_never_taken_for_whole() {
    for (name, text) in CAFE {
        let start = text.find("Caf").unwrap();
        for end in (start..text.trim_end().len()).filter(|end| text.is_char_boundary(*end)) {
            assert!(read(false, name, &text[..end]).is_err(), "{}", &text[..end]);
        }
        let packed = gzip(text.as_bytes());
        assert!(read(true, name, &packed[..packed.len() - 4]).is_err());
    }
}

#[test]
fn a_file_that_holds_no_rdf_is_told_of() {
    for (name, text, words) in
        [("a.rdf", "", "is empty"), ("a.json", r#"{"a": 1}"#, "no `@context`")]
    {
        assert!(read(false, name, text).unwrap().1.warnings[0].contains(words));
    }
}

#[test]
fn a_key_without_a_definition_gives_nothing_nor_does_what_it_holds() {
    let text = r#"{"@id": "e:s", "e:p": "kept", "note": {"@id": "e:t", "e:p": "dropped"}}"#;
    let (lines, report) = read(false, "a.jsonld", text).unwrap();
    assert_eq!(lines, ["<e:s> <e:p> \"kept\" <e:doc>"]);
    assert!(report.warnings[0].starts_with("a.jsonld:1:31: `note`"), "{report:?}");
}

#[test]
fn the_document_is_the_base_and_the_source() {
    let (lines, _) =
        read_all(&Reader::new(), &[Input::bytes("/d/my é.ttl", "<#a> <p> <../o> .")]).unwrap();
    let document = "file:///d/my%20%C3%A9.ttl";
    assert_eq!(lines, [format!("<{document}#a> <file:///d/p> <file:///o> <{document}>")]);
}

#[test]
fn blank_nodes_are_the_same_on_each_read_and_differ_between_documents() {
    let text = "_:a <e:p> [ <e:q> _:a ], () .";
    let subjects = |name| {
        let (lines, _) = read(false, name, text).unwrap();
        lines.iter().map(|line| line.split(' ').next().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(read(false, "a.ttl", text).unwrap().0, read(false, "a.ttl", text).unwrap().0);
    assert!(subjects("a.ttl").iter().all(|node| !subjects("b.ttl").contains(node)));
    assert!(subjects("a.ttl").iter().all(|node| EncodedTerm::new(node).is_some()));
}

#[test]
fn errors_name_the_file_the_line_and_the_column() {
    for (name, text, place) in [
        ("a.nt", "<e:s> <e:p> <e:o> .\n<e:é> <e:p> o .\n", "a.nt:2:13: "),
        ("a.nt", "<e:s> <e:p> <e:o> <e:g> .\n", "a.nt:1:19: "),
        ("a.ttl", "<e:s> <e:p> 1 . <e:s>\n  <e:p> 2 . <e:s> x:p 3 .", "a.ttl:2:19: "),
        ("a.ttl", "<e:s> <e:p> 'open .\n<e:s> <e:p> 2 .", "a.ttl:1:13: "),
        ("a.ttl", "<e:g> { <e:s> <e:p> 1 }", "a.ttl:1:7: "),
        ("a.rdf", &format!("{RDF}<!--\n\n-->\n  <A rdf:about='a b'/></rdf:RDF>"), "a.rdf:4:3: "),
        ("a.rdf", &format!("{RDF}<A>\n<p rdf:about='e:o'/></A></rdf:RDF>"), "a.rdf:2:1: "),
        ("a.rdf", &format!("{RDF}\n<A rdf:resource='e:s'/></rdf:RDF>"), "a.rdf:2:1: "),
        ("a.jsonld", "{\n\"é\": 1,,}", "a.jsonld:2:8: "),
        ("a.jsonld", "{\"@id\": \"e:s\",\n\"e:p\": {\"@id\": \"e:a b\"}}", "a.jsonld:2:17: "),
    ] {
        let error = error(false, name, text);
        assert!(error.starts_with(place), "{error}");
    }
}

#[test]
fn a_lenient_read_keeps_the_good_statements_and_counts_the_others() {
    let (one, two) = ("<e:s> <e:p> \"1\" <e:doc>", "<e:s> <e:p> \"2\" <e:doc>");
    let property = |text| format!("<rdf:Description rdf:about='e:s'>{text}</rdf:Description>");
    let xml = property("<p>1</p><p rdf:resource='a b'/><p xml:lang='e_n'>x</p><p>2</p>");
    for (name, text) in [
        (
            "a.nt",
            "<e:s> <e:p> \"1\" .\n<e:s> <e:p> \"open .\n<e:s> <e:p> <e:o>\n<e:s> <e:p> \"2\" .",
        ),
        ("a.ttl", "PREFIX : <e:> :s ! :a :b :c . :s :p '1', <a b>; :p '2' ."),
        ("a.ttl", "@base <e:> . <s> <p> 'open .\n<s> <p> '1' .<s> <p> 'say 'hi'' . <s> <p> '2' ."),
        ("a.rdf", &format!("{RDF}{xml}</rdf:RDF>")),
        ("a.jsonld", r#"{"@id": "e:s", "e:p": ["1", {"@id": "e:a b"}, {"@id": "e:^"}, "2"]}"#),
    ] {
        let (lines, report) = read(true, name, text).unwrap();
        assert_eq!((lines, report.skipped), (vec![one.to_owned(), two.to_owned()], 2), "{text}");
        assert_eq!(report.warnings.last().unwrap(), "skipped 2 bad statements");
    }
}

#[test]
fn a_skipped_statement_does_not_close_its_graph() {
    let text = "<e:g> { <e:s> ! . <e:s> <e:p> <e:in> . <e:s> } <e:s> <e:p> <e:out> .";
    let (lines, _) = read(true, "a.trig", text).unwrap();
    assert_eq!(lines, ["<e:s> <e:p> <e:in> <e:g>", "<e:s> <e:p> <e:out> <e:doc>"]);
}

#[test]
fn a_fault_that_leaves_the_rest_in_doubt_stops_a_lenient_read() {
    for (name, text, place) in [
        ("a.ttl", "<e:s> <e:p> '''open .\n<e:s> <e:p> 2 .", "a.ttl:1:13: "),
        ("a.ttl", "@prefix : e: .\n<e:s> <e:p> 2 .", "a.ttl:1:11: "),
        ("a.trig", "'g' { <e:s> <e:p> 2 }", "a.trig:1:1: "),
        ("a.rdf", &format!("{RDF}\n<x:A><p><B/></p></x:A></rdf:RDF>"), "a.rdf:2:1: "),
    ] {
        let error = error(true, name, text);
        assert!(error.starts_with(place), "{error}");
    }
}

#[test]
fn rare_forms_of_rdf_xml_lose_nothing() {
    let object = |property: &str| {
        let xml = format!(
            "{RDF}<rdf:Description about='e:s' xml:lang='en'>{property}</rdf:Description></rdf:RDF>"
        );
        let (lines, _) = read(false, "a.rdf", xml).unwrap();
        lines[0].strip_prefix("<e:s> <e:p> ").unwrap().strip_suffix(" <e:doc>").unwrap().to_owned()
    };
    assert_eq!(object("<p resource='e:o'/>"), "<e:o>");
    assert_eq!(object("<p xml:lang=''>a<!-- and -->b</p>"), "\"ab\"");
    assert!(object("<p rdf:type='e:C'/>").starts_with("_:"));
    let xml = |text| format!("\"{text}\"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>");
    assert_eq!(object("<p parseType='Literal'></p>"), xml(""));
    assert_eq!(
        object(
            "<p parseType='Other' xmlns:h='h:'>a &lt; <h:i z='1' about='&amp;'><h:b/><u/></h:i></p>"
        ),
        xml(r#"a &lt; <h:i xmlns:h="h:" about="&amp;" z="1"><h:b></h:b><u xmlns="e:"></u></h:i>"#)
    );
}

#[test]
fn a_remote_context_is_fetched_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let context = br#"{"@context": {"p": "e:p"}}"#;
    std::fs::write(folder.path().join("context.json"), context).unwrap();
    let url = "https://context.example/";
    let input =
        Input::bytes("a.json", format!(r#"{{"@context": "{url}", "@id": "e:s", "p": true}}"#));
    let count =
        |contexts| Reader::new().with_contexts(contexts).triples(&input).map(|read| read.0.len());

    let error = count(Contexts::default()).unwrap_err().to_string();
    assert!(
        error.starts_with("a.json:1:15: the JSON-LD context https://context.example/"),
        "{error}"
    );
    let mapped = Contexts::default().with_file(url, folder.path().join("context.json"));
    assert_eq!(count(mapped.with_fetch(|_| panic!("the file comes first"))).unwrap(), 1);
    assert_eq!(count(Contexts::default().with_fetch(|_| Ok(context.to_vec()))).unwrap(), 1);
}

#[test]
fn what_would_exhaust_the_stack_or_the_memory_is_refused() {
    let chain: Vec<_> = (0..5000).map(|n| format!(r#""t{n}": "t{}:x""#, n + 1)).collect();
    let limits = "record-size=1MiB".parse().unwrap();
    for (name, bytes) in [
        ("a.jsonld", r#"{"e:p":"#.repeat(10_000).into_bytes()),
        ("a.jsonld", format!(r#"{{"@context": {{{}}}}}"#, chain.join(",")).into_bytes()),
        ("a.nt", vec![b'x'; 2 << 20]),
        ("a.nt.gz", gzip(format!("#{}\n", " ".repeat(1 << 19)).as_bytes()).repeat(200)),
    ] {
        let outcome = read_all(&Reader::new().with_limits(limits), &[Input::bytes(name, bytes)]);
        assert!(matches!(outcome, Err(Error::Limit { .. })), "{name}: {outcome:?}");
    }
}

#[test]
fn nesting_within_the_limits_overflows_no_stack() {
    let chain: Vec<_> = (0..15).map(|n| format!(r#""t{n}": "t{}:x/""#, n + 1)).collect();
    let scoped = r#"{"e:p": {"@context": "#.repeat(60)
        + &format!("{{{}}}", chain.join(","))
        + &"}}".repeat(60);
    for (name, text, statements) in [
        ("a.jsonld", r#"{"e:p":"#.repeat(120) + "1" + &"}".repeat(120), 120),
        ("a.jsonld", format!(r#"{{"@context": {scoped}, "e:p": 1}}"#), 1),
        ("a.ttl", "[ <e:p> ".repeat(10_000) + "1" + &"]".repeat(10_000) + ".", 10_000),
    ] {
        assert_eq!(read(false, name, text).unwrap().1.statements, statements);
    }
}
