//! Mapping files, and what they make of records.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

use qel_xml_mapping::Mapping;

const VERSION_1: &str = include_str!("../samples/version-1.toml");

/// A line for each record's subject, and below it one for each value, with its property's last part.
fn outline(mapping: &Mapping, xml: &str) -> String {
    let document = roxmltree::Document::parse(xml).unwrap();
    let mut lines = String::new();
    for record in mapping.records(&document) {
        lines += &format!("\n{}", record.subject().unwrap());
        for (property, value) in record.values() {
            let name = property.as_str().rsplit(['/', '#', ':']).next().unwrap();
            lines += &format!("\n  {name} {value}");
        }
    }
    lines
}

#[test]
fn every_key_of_version_1_has_its_effect() {
    let expected = r#"
<urn:isbn:3/1%20%C3%A9>
  type <http://example.org/terms#Book>
  title "Künstliche Intelligenz"@de
  title "AI & \"more\""@en-gb
  title "KI"
  creator "A. Writer"
  creator "An Office"
  date "1995"^^<http://www.w3.org/2001/XMLSchema#gYear>
  link <http://example.org/a%20b>
  next _:v233
  note " as is "
  room "Süd"@de-at
_:v233
  type <http://example.org/terms#Book>
  note ""
  room "Süd"@de-at"#;
    let mapping = Mapping::parse(VERSION_1).unwrap();
    assert_eq!(outline(&mapping, include_str!("../samples/shelf.xml")), expected);
}

#[test]
fn the_built_in_mappings_read_dublin_core_both_loms_and_datacite() {
    let expected = r#"
<oai:example.org:1>
  title "Logic"@en
  creator "Logic Group"
<urn:example:ieee>
  title "Logik"@de
  identifier "urn:example:ieee"
  creator "Logik-Gruppe"
<http://example.org/ims>
  title "Logica"
  identifier "http://example.org/ims"
  contributor "Logicagroep"
  location <http://example.org/ims>
<https://doi.org/10.5072/logic>
  identifier "10.5072/logic"
  title "Proofs"
  type "Dataset""#;
    assert_eq!(outline(&Mapping::built_in(), include_str!("../samples/formats.xml")), expected);
}

#[test]
fn a_mistake_is_told_with_its_place() {
    let deep = format!("{}b{}", "a[".repeat(100_000), "]".repeat(100_000));
    for (right, wrong, message) in [
        ("version = 1\n", "version = 2\nnew = 1\n", "2:11: this is version 2 of the format"),
        ("version = 1\n", "", "missing field `version`"),
        ("verbatim", "verbatm", "did you mean `verbatim`?"),
        ("dc:title", "cd:title", "13:16: `cd` is not in [prefixes]"),
        ("\"dc:title\"", "\"title\"", "13:16: `title` is not an IRI"),
        ("\"year\"", "\"a//year\"", "15:34: expected a name in the path, at `/year`"),
        ("\"year\"", "\"../year\"", "expected a name in the path, at `../year`"),
        ("\"year\"", "\"year[1]\"", "expected a name in the path, at `1]`"),
        ("\"year\"", "\"year) | doc('x')\"", "expected `/` or `[`"),
        ("\"year\"", &format!("\"{deep}\""), "may nest 16 deep"),
        ("as = \"iri\"", "as = \"iri\", language = \"@in\"", "only a `text` has"),
        ("property = \"ex:link\", ", "", "needs a `property`"),
        ("[not(@hidden)]", "/@id", "leads to an element"),
    ] {
        let error = Mapping::parse(&VERSION_1.replace(right, wrong)).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_file_from_windows_means_the_same() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = format!("\u{FEFF}{}", VERSION_1.replace('\n', "\r\n"));
    std::fs::write(&file, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let mapping = Mapping::read(file.path()).unwrap();
    assert_eq!(format!("{mapping:?}"), format!("{:?}", Mapping::parse(VERSION_1).unwrap()));
}
