//! Finding out what a file is: archives, folders, web pages and refusals.

use std::fs;
use std::io::{Cursor, Write};

use qel_formats::rdf::Input;
use zip::write::SimpleFileOptions;

use crate::{assert_has, error, read, reader, try_read};

const MODS: &str = "<mods><titleInfo><title>Tides</title></titleInfo></mods>";

pub(crate) fn zip(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in members {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Each sample is two streams, with one triple each.
#[test]
fn every_compression_is_read_to_its_end() {
    for extension in ["xz", "bz2", "zst"] {
        let name = format!("tests/samples/two.nt.{extension}");
        let bytes = fs::read(&name).unwrap();
        assert_eq!(read(&name, &bytes).values("e:p"), "first|second");
        assert_has(&error(&name, &bytes[..bytes.len() - 9]), "damaged or cut short");
    }
}

#[test]
fn an_archive_gives_all_that_is_in_it() {
    let members = [
        ("a/r.xml", MODS),
        ("b.ttl", "<e:s> <e:p> 'rdf' ."),
        ("notes.doc", ""),
        ("__MACOSX/._b.ttl", "\0"),
    ];
    let read = read("all.zip", zip(&members));
    assert_eq!([read.dc("title"), read.values("e:p")], ["Tides", "rdf"]);
    assert_has(&read.warnings, "were not read: notes.doc");
    assert_has(&error("all.zip", zip(&[("b.ttl", "\n<e:s> <e:p> .")])), "all.zip:2:13: in b.ttl: ");
}

#[test]
fn a_folder_names_its_other_formats_and_reads_them_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let metadata =
        r#"{"@context": "http://www.w3.org/ns/csvw", "url": "t.csv", "propertyUrl": "e:{_name}"}"#;
    let files = [
        ("a.ttl", "<e:s> <e:p> 'rdf' ."),
        ("r.xml", MODS),
        ("pom.xml", "<project/>"),
        ("t.csv", "p\ncell"),
        ("t.csv-metadata.json", metadata),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    let inputs = Input::find([folder.path()]).unwrap();

    let plain = try_read(&reader(), &inputs).unwrap();
    assert_eq!(plain.statements.len(), 1);
    assert_has(&plain.warnings, "t.csv: not plain RDF, and not read; `--all-formats`");
    let all = try_read(&reader().all_formats(true), &inputs).unwrap();
    assert_eq!([all.values("e:p"), all.dc("title")], ["rdf|cell", "Tides"]);
    assert_has(&all.warnings, "the root <project>");
}

#[test]
fn a_web_page_gives_its_json_ld_without_the_network() {
    let script = |json: &str| {
        format!("<SCRIPT type='application/ld+json'>\n//<![CDATA[\n{json}\n//]]></SCRIPT>")
    };
    let book = script(
        r#"{"@context": "https://schema.org/", "type": "Book", "name": "Tides", "url": "https://a.example/1"}"#,
    );
    let read =
        read("page", format!("<!DOCTYPE html><!-- {} --><script>a<b</script>{book}", script("{")));
    let found = ["#type", "schema.org/name", "url"].map(|end| read.values(end));
    assert_eq!(found, ["<http://schema.org/Book>", "Tides", "<https://a.example/1>"]);
}

#[test]
fn a_file_that_cannot_be_read_is_told_what_it_seems_to_be() {
    for (name, text, message) in [
        ("a.hdt", "$HDT\x01", "an HDT file"),
        ("a.ttl", "<e:s> <e:p> <e:o> {| <e:q> 1 |} .", "RDF 1.2"),
        ("a.nt", "<e:s> <e:p> <<( <e:s> <e:p> <e:o> )>> .\n", "RDF 1.2"),
        (
            "a.html",
            "<html><p itemscope>A</p></html>",
            "without JSON-LD, and qel does not read its microdata",
        ),
        ("a.mrk", "=LDR  00000nam", "MarcEdit"),
        ("a.pdf", "%PDF-1.7", "a PDF"),
        ("a.txt", "Dear reader", "none of the formats"),
    ] {
        assert_has(&error(name, text), message);
    }
}
