//! Text, XML, RDF and the index. Where a library reads the same format, both must agree.

use std::collections::HashMap;

use oxttl::{NQuadsParser, TriGParser};
use qel_engine::Store;
use qel_formats::decode;
use qel_formats::rdf::{Format, Input, Reader};
use qel_formats::xml::Normalizer;
use qel_model::oxrdf::Quad;
use qel_model::{EncodedTerm, QuadSink, SourceText};

use crate::evaluation;

const BASE: &str = "http://e.example/document";

/// Decoding. However an editor saves the text again, it stays the same.
pub fn text(bytes: &[u8]) {
    let Ok(decoded) = decode::text(bytes) else { return };
    let text = decoded.text;
    if text.contains(['\0', '\r', '\u{feff}']) {
        return;
    }
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf_16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [windows.into_bytes(), utf_16] {
        assert_eq!(decode::text(&saved).expect("it is still text").text, text);
    }
}

/// XML's plain form has the elements, attributes and text that `roxmltree` finds in the original.
pub fn xml(bytes: &[u8]) {
    let repaired = Normalizer::new(bytes).repairing().into_text();
    let plain = Normalizer::new(bytes).into_text();
    assert!(repaired.is_ok() || plain.is_err());
    // A declaration may name another encoding, and `roxmltree` has its own ways with a DTD.
    let original = str::from_utf8(bytes).ok().filter(|text| {
        !text.contains("encoding") && !text.contains("<!DOCTYPE") && !text.contains('\0')
    });
    if let Some(Ok(expected)) = original.map(roxmltree::Document::parse) {
        let Ok(plain) = plain else {
            // `roxmltree` takes a root that is never closed, and any number as a character.
            return;
        };
        let read = roxmltree::Document::parse(&plain.text).expect("the plain form is XML");
        assert_eq!(outline(read.root_element()), outline(expected.root_element()));
    }
}

/// The fast reader of N-Triples and N-Quads agrees with `oxttl`.
pub fn n_quads(bytes: &[u8]) {
    let read = statements(Format::NQuads, bytes);
    if let Some(text) = clean_text(bytes) {
        assert_same(read, NQuadsParser::new().for_slice(text).collect::<Result<_, _>>().ok());
    }
}

/// Turtle and TriG, cut into statements here, read as `oxttl` reads them whole.
pub fn trig(bytes: &[u8]) {
    let read = statements(Format::TriG, bytes);
    if let Some(text) = clean_text(bytes) {
        let parser = TriGParser::new().with_base_iri(BASE).expect("the base is an IRI");
        assert_same(read, parser.for_slice(text).collect::<Result<_, _>>().ok());
    }
}

/// RDF/XML, in today's form and in the old dialects.
pub fn rdf_xml(bytes: &[u8]) {
    statements(Format::RdfXml, bytes);
}

/// JSON-LD. A document in memory has no folder, and so no context is read from anywhere.
pub fn json_ld(bytes: &[u8]) {
    statements(Format::JsonLd, bytes);
}

/// An index without its checksum, which is added so that the damage reaches the reader.
pub fn store_image(bytes: &[u8]) {
    let image = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    let Ok(store) = Store::read_from(&image[..]) else { return };
    store.summary();
    for text in ["?- qel:quad(S, P, O, G) .", "?- s(X, P, Y), s(Z, P, Y), qel:member*(Z, M) ."] {
        let query = qel_languages::qel::parse_query(&SourceText::new("query", text));
        evaluation::rows(&query.expect("it is QEL"), &store);
    }
}

#[derive(Debug, Default, PartialEq)]
struct Statements(Vec<[String; 4]>);

impl QuadSink for Statements {
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]) {
        assert_eq!(quad.map(|term| EncodedTerm::new(term.as_str())), quad.map(Some));
        self.0.push(quad.map(|term| term.as_str().to_owned()));
    }
}

impl Statements {
    /// Numbers the blank nodes in their order.
    fn relabelled(mut self) -> Self {
        let mut numbers = HashMap::new();
        for blank in self.0.iter_mut().flatten().filter(|term| term.starts_with('_')) {
            let next = numbers.len();
            *blank = format!("_:{}", numbers.entry(blank.clone()).or_insert(next));
        }
        self
    }
}

/// What a strict reader takes from the document. A lenient one must then take the same.
fn statements(format: Format, bytes: &[u8]) -> Option<Statements> {
    let reader = Reader::new().with_format(format).with_threads(1);
    let reader = reader.with_base(BASE).and_then(|it| it.with_source("x:default"));
    let (reader, input) = (reader.expect("both are IRIs"), [Input::bytes("input", bytes)]);
    let [strict, lenient] = [false, true].map(|lenient| {
        let (mut sinks, _) =
            reader.clone().lenient(lenient).read(&input, Statements::default).ok()?;
        sinks.pop().map(Statements::relabelled)
    });
    assert!(strict.is_none() || strict == lenient, "{strict:?} is not {lenient:?}");
    strict
}

/// The text, if decoding leaves it as it is.
fn clean_text(bytes: &[u8]) -> Option<&str> {
    let is_clean = |text: &&str| decode::text(bytes).is_ok_and(|decoded| decoded.text == *text);
    str::from_utf8(bytes).ok().filter(|text| !text.contains('\u{feff}')).filter(is_clean)
}

fn assert_same(read: Option<Statements>, expected: Option<Vec<Quad>>) {
    let encode = |quads: Vec<_>| Statements(quads.iter().map(evaluation::encoded).collect());
    assert_eq!(read, expected.map(encode).map(Statements::relabelled));
}

fn outline(element: roxmltree::Node<'_, '_>) -> String {
    let attributes: Vec<_> = element.attributes().map(|it| (it.name(), it.value())).collect();
    let content = element.children().map(|child| match child.text() {
        _ if child.is_element() => outline(child),
        Some(text) if child.is_text() => text.escape_default().to_string(),
        _ => String::new(),
    });
    format!("<{:?} {attributes:?}>{}</>", element.tag_name(), content.collect::<String>())
}
