//! The plain form of XML.

use std::io::Read;

use qel_formats::decode::Error;
use qel_formats::xml::Normalizer;

fn plain(xml: impl AsRef<[u8]>) -> Result<String, Error> {
    let mut text = String::new();
    Normalizer::new(xml.as_ref()).read_to_string(&mut text)?;
    Ok(text)
}

#[test]
fn entities_are_expanded_wherever_they_stand() {
    let xml = r#"<!DOCTYPE a [ <!-- a -> b's --> <!ENTITY late '&base;x>"'> <!ENTITY base "h:">
        <!ENTITY mark "<b c='&base;'>&#38;#60;</b>"> <!ENTITY base "ignored"> ]><a b="&late;">&mark;</a>"#;
    assert_eq!(plain(xml).unwrap(), "\n<a b=\"h:x&gt;&quot;\"><b c=\"h:\">&lt;</b></a>");
}

#[test]
fn tags_keep_their_lines_and_text_its_characters() {
    let xml =
        "<?xml version='1.0'?>\r\n<a\r\n b='1\r\n2&#10;'>x<!--\r\n-->y<![CDATA[&\r\n]]><c/></a>";
    assert_eq!(plain(xml).unwrap(), "\n<a b=\"1 2&#10;\"\n\n\n>xy&amp;\n<c/></a>");
}

#[test]
fn a_declared_encoding_is_followed() {
    let declared = |label: &str, text: &[u8]| {
        plain(
            [format!("<?xml version='1.0' encoding='{label}'?><a>").as_bytes(), text, b"</a>"]
                .concat(),
        )
    };
    assert_eq!(declared("ISO-8859-7", b"\xE1").unwrap(), "<a>α</a>");
    assert_eq!(declared("Shift_JIS", b"\x93\xFA").unwrap(), "<a>日</a>");
    assert_eq!(declared("UTF-16", "é".as_bytes()).unwrap(), "<a>é</a>");
    assert_eq!(declared("ISO-8859-1", "é".as_bytes()).unwrap(), "<a>é</a>");
    assert!(declared("EBCDIC", b"").unwrap_err().to_string().contains("`EBCDIC` is not known"));
}

#[test]
fn faults_are_named_with_their_place() {
    for (xml, expected) in [
        ("<a>\n<b>", "2:4: the file ends inside the <b> of line 2"),
        ("<a>\n <b></a>", "2:5: </a> does not close the <b> of line 2"),
        ("<a>\nR & D</a>", "2:3: an `&` that starts no reference must be written `&amp;`"),
        ("<a>&nbsp;</a>", "1:4: the entity `&nbsp;` is not declared in the file"),
        ("<a>x\u{1}</a>", "1:5: XML forbids the character U+0001"),
        ("<a><!-- x</a>", "1:4: this markup is never closed"),
        ("<a/><a/>", "1:5: there is more after the root element"),
        ("", "1:1: the file holds no XML element"),
        (
            "<!DOCTYPE a [<!ENTITY x SYSTEM 'other.xml'>]>\n<a>&x;</a>",
            "2:4: the external entity `&x;` is not read",
        ),
    ] {
        assert_eq!(plain(xml).unwrap_err().to_string(), expected);
    }
}

#[test]
fn growth_and_depth_are_limited() {
    let doubling: String =
        (1..30).map(|n| format!("<!ENTITY e{n} '&e{0};&e{0};'>", n - 1)).collect();
    let seed = "x".repeat(2000);
    for (xml, limit) in [
        (format!("<!DOCTYPE a [<!ENTITY e0 '{seed}'>{doubling}]><a>&e29;</a>"), "entity-ratio"),
        ("<!DOCTYPE a [<!ENTITY e '&e;'>]><a b='&e;'/>".into(), "refer to themselves"),
        ("<a>".repeat(2000), "xml-depth"),
    ] {
        assert!(
            matches!(plain(xml), Err(Error::Limit(problem)) if problem.message.contains(limit))
        );
    }
}

#[test]
fn repairs_are_made_on_request_and_told() {
    let xml = b"<a>R & D\x0B&#11;</a><br>Warning: junk";
    let repaired = Normalizer::new(&xml[..]).repairing().into_text().unwrap();
    assert_eq!(repaired.text, "<a>R &amp; D\u{FFFD}\u{FFFD}</a>");
    assert_eq!(repaired.warnings.len(), 3);
}
