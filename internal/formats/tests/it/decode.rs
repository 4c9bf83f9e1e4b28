//! Text as people save it.

use qel_formats::decode;

const CLEAN: &str = "?- title(X, \"Café – „Fuß“\").\n% über\n";

pub(crate) fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

pub(crate) fn windows_1252(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}

#[test]
fn marked_and_evident_encodings_need_no_warning() {
    let marked = format!("\u{FEFF}{CLEAN}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        CLEAN.replace('\n', "\r\n").into_bytes(),
        CLEAN.replace('\n', "\r").into_bytes(),
    ] {
        let decoded = decode::text(&bytes).unwrap();
        assert_eq!((decoded.text.as_str(), decoded.warnings), (CLEAN, vec![]));
    }
}

#[test]
fn a_guessed_code_page_is_told() {
    let decoded = decode::text(&windows_1252(CLEAN)).unwrap();
    assert_eq!(decoded.text, CLEAN);
    assert!(decoded.warnings[0].to_string().starts_with("1:17: lines that are not UTF-8"));
}

#[test]
fn a_stray_legacy_byte_leaves_the_utf8_beside_it_alone() {
    let decoded = decode::text(b"Caf\xC3\xA9, M\xFCller").unwrap();
    assert_eq!((&*decoded.text, decoded.warnings.len()), ("Café, Müller", 1));
}

#[test]
fn damage_is_an_error_with_its_place() {
    let error = |bytes: &[u8]| {
        let error = decode::text(bytes).unwrap_err().to_string();
        error.split(';').next().unwrap().to_owned()
    };
    assert_eq!(error(b"a\n\xC3\xA4\xC3\xB6 \xC3 b"), "2:4: these bytes are not valid UTF-8");
    assert_eq!(error(b"\xFF\xFEa\0\0\xD8b\0"), "1:2: these bytes are not valid UTF-16LE");
    assert!(error(b"\xFF\xFE\0\0a\0\0\0").contains("UTF-32"));
}

#[test]
fn characters_and_line_ends_survive_every_block_boundary() {
    for padding in 0..9 {
        for unit in ["€𝄞\n", "€𝄞"] {
            let clean = "x".repeat(padding) + &format!("abc{unit}").repeat(20_000);
            let saved = clean.replace('\n', "\r\n");
            assert!(decode::text(saved.as_bytes()).unwrap().text == clean);
            assert!(decode::text(&utf16(&saved, u16::to_le_bytes)).unwrap().text == clean);
        }
    }
}
