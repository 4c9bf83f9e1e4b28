//! Different records never merge, and those with sound identifiers keep them.

use qel_formats::rdf::Input;
use qel_xml_mapping::catalogue::is_globally_unique;

use crate::{Read, page, read, reader, record, titled, try_read};

fn read_all(files: &[String]) -> Read {
    let inputs: Vec<_> =
        files.iter().enumerate().map(|(n, xml)| Input::bytes(format!("/{n}.xml"), xml)).collect();
    try_read(&reader(), &inputs).unwrap()
}

#[test]
fn default_and_collective_identifiers_are_not_unique() {
    for sound in [
        "oai:arXiv.org:math/1",
        "oai:HAL:hal-1",
        "hdl:10864/1",
        "urn:nbn:de:1",
        "https://sea.example/1",
        "gov.noaa:1",
        "hub:oai:sea.example:1",
        "oai:localhost:5af0e26f-c4d2-4ddd-94ab-7dd0bd531751",
    ] {
        assert!(is_globally_unique(sound), "{sound}");
    }
    for unsound in [
        "oai:localhost:1",
        "oai:ojs.pkp.sfu.ca:article/1",
        "oai:10.6.20.92:1",
        "oai:dspace-production:1",
        "oai:N/A:1",
        "oai::1",
        "hub:oai:localhost:1",
        "oai:1",
        "item:1553",
        "20623",
        "ISSN:0947-6539",
        "urn:ISSN:0947-6539",
        "http://localhost:8080/handle/1",
        "http://a b.example",
    ] {
        assert!(!is_globally_unique(unsound), "{unsound}");
    }
}

#[test]
fn repositories_that_kept_a_default_name_stay_apart() {
    let of = |url, title| page(url, &[record("oai:localhost:1", "2020-01-01", &titled(title))]);
    let read = read_all(&[
        of("https://a.example/oai", "A"),
        of("http://localhost/oai", "B"),
        of("http://localhost/oai", "C"),
    ]);
    let expected = ["https://a.example/oai", "file:///1.xml", "file:///2.xml"]
        .map(|base| format!("<{base}#oai%3Alocalhost%3A1>"));
    assert_eq!(read.subjects(), expected);
}

#[test]
fn a_repository_that_copied_anothers_name_replaces_none_of_its_records() {
    let of = |url, title| page(url, &[record("oai:a.example:1", "2020-01-01", &titled(title))]);
    let moved = read_all(&[of("http://a.example/oai", "Old"), of("https://a.example/oai", "New")]);
    assert_eq!((moved.dc("title"), &*moved.subjects()[0]), ("New".into(), "<oai:a.example:1>"));
    let copied = read_all(&[of("https://a.example/oai", "A"), of("https://b.example/oai", "B")]);
    assert_eq!(
        copied.subjects(),
        ["a", "b"].map(|host| format!("<https://{host}.example/oai#oai%3Aa%2Eexample%3A1>"))
    );
}

#[test]
fn an_identifier_that_different_records_share_names_none_of_them() {
    let article = |title: &str, identifiers: &str| {
        let elements: String =
            identifiers.split(' ').map(|it| format!("<identifier>{it}</identifier>")).collect();
        format!("<dc><title>{title}</title>{elements}</dc>")
    };
    let read = read_all(&[
        article("Tides", "urn:issn:0947-6539 https://j.example/ https://j.example/1"),
        article("Editorial", "https://j.example/ https://j.example/issue https://j.example/2"),
        article("Editorial", "https://j.example/issue"),
        article("Tides", "urn:issn:0947-6539 https://j.example/ https://j.example/1"),
    ]);
    assert_eq!(read.subjects()[..2], ["<https://j.example/1>", "<https://j.example/2>"]);
    assert!(read.subjects().len() == 3 && read.subjects()[2].starts_with("_:"));
}

#[test]
fn the_parts_of_one_item_are_not_the_item() {
    let mods = |title| {
        format!("<dmdSec><mods><titleInfo><title>{title}</title></titleInfo></mods></dmdSec>")
    };
    let mets = format!("<mets>{}{}</mets>", mods("Book"), mods("Chapter"));
    let read = read("a.xml", page("x", &[record("oai:a.example:1", "2020-01-01", &mets)]));
    assert_eq!(
        (read.dc("title"), &*read.subjects()[0]),
        ("Book|Chapter".into(), "<oai:a.example:1>")
    );
    assert!(read.subjects()[1].starts_with("_:"));
}

#[test]
fn saved_pages_replace_and_delete_by_their_datestamps() {
    let version = |id, day, title: &str| {
        let metadata = if title.is_empty() { String::new() } else { titled(title) };
        record(&format!("oai:a.example:{id}"), &format!("2020-01-0{day}"), &metadata)
    };
    let later = page("x", &[version(1, 2, "New"), version(2, 2, ""), version(3, 3, "Back")]);
    let earlier = page("x", &[version(1, 1, "Old"), version(2, 1, "Gone"), version(3, 2, "")]);
    assert_eq!(read_all(&[later.clone(), earlier.clone()]).dc("title"), "New|Back");
    assert_eq!(read("joined.xml", earlier + &later).dc("title"), "New|Back");
}
