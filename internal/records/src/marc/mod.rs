//! MARC records in ISO 2709, as MARCXML.
//!
//! A record is a leader of 24 bytes, a directory with the tag, length and offset of each field, and
//! the fields. With `|` for [`FIELD_END`] and `$` for [`SUBFIELD_START`]:
//!
//! ```text
//! 00048nam a2200037 a 4500 245001000000| 00$aTides|
//! =>  <datafield tag="245" ind1="0" ind2="0"><subfield code="a">Tides</subfield></datafield>
//! ```

mod marc8;

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};

use encoding_rs::Encoding;
use qel_formats::decode::Error;
use qel_formats::rdf::Document;
use qel_model::Limit;

use crate::{Log, line_start, xml};

const RECORD_END: u8 = 0x1D;
const FIELD_END: u8 = 0x1E;
const SUBFIELD_START: u8 = 0x1F;
const LEADER_BYTES: usize = 24;
const DIRECTORY_ENTRY_BYTES: usize = 12;
/// How much XML is mapped at a time.
const BATCH_BYTES: usize = 256 << 10;

/// Passes the records to `take`, some at a time. A position's line is the number of its record.
pub(crate) fn read(
    document: &mut Document<'_>,
    log: &mut Log,
    take: &mut dyn FnMut(&str) -> Result<(), Error>,
) -> Result<(), Error> {
    let longest = document.limits.get(Limit::RecordSize) as u64;
    let (mut input, mut stored, mut batch) =
        (BufReader::new(&mut *document.bytes), Vec::new(), String::new());
    let mut has_warned = false;
    for number in 1.. {
        stored.clear();
        (&mut input).take(longest).read_until(RECORD_END, &mut stored)?;
        // Some systems put a line end after each record, or pad the file.
        let start = stored.iter().position(|byte| *byte > b' ');
        if batch.len() >= BATCH_BYTES || (stored.is_empty() && !batch.is_empty()) {
            take(&format!("<collection>{}</collection>", std::mem::take(&mut batch)))?;
        }
        let Some(record) = start.map(|start| &stored[start..]) else {
            if stored.is_empty() { break } else { continue }
        };
        match fields(record) {
            Ok(fields) => {
                let charset = Charset::of(record, document.encoding);
                let start = batch.len();
                write(&record[..LEADER_BYTES], &fields, charset, &mut batch);
                let is_replaced = batch[start..].contains(char::REPLACEMENT_CHARACTER)
                    && !record
                        .utf8_chunks()
                        .any(|chunk| chunk.valid().contains(char::REPLACEMENT_CHARACTER));
                if is_replaced && !std::mem::replace(&mut has_warned, true) {
                    let cause = "this record has bytes that are not in its character set, and all such were replaced by U+FFFD; \
                                 if it is in neither MARC-8 nor UTF-8, give `--encoding`";
                    log.warn(line_start(number), cause);
                }
            }
            Err(cause) => {
                log.reject(line_start(number), &format!("MARC record {number} {cause}"))?
            }
        }
    }
    Ok(())
}

type Fields<'a> = Vec<(&'a [u8], &'a [u8])>;

/// The tag and the data of each field.
fn fields(record: &[u8]) -> Result<Fields<'_>, &'static str> {
    let body = record
        .strip_suffix(&[RECORD_END])
        .ok_or("is cut short")?
        .get(LEADER_BYTES..)
        .ok_or("has no leader")?;
    let end = body.iter().position(|byte| *byte == FIELD_END).ok_or("has no directory")?;
    let ((entries, rest), data) =
        (body[..end].as_chunks::<DIRECTORY_ENTRY_BYTES>(), &body[end + 1..]);
    if !rest.is_empty() {
        return Err("has a damaged directory");
    }
    let number = |digits: &[u8]| str::from_utf8(digits).ok()?.parse::<usize>().ok();
    let by_offset = |entry: &'_ [u8; DIRECTORY_ENTRY_BYTES]| {
        let (length, start) = (number(&entry[3..7])?, number(&entry[7..])?);
        let field = data.get(start..start + length)?.strip_suffix(&[FIELD_END])?;
        (!field.contains(&FIELD_END)).then_some(field)
    };
    // An exporter that counts characters for bytes gets the offsets wrong, but not the order.
    let in_order = || {
        let fields: Vec<_> = data
            .strip_suffix(&[FIELD_END])
            .unwrap_or(data)
            .split(|byte| *byte == FIELD_END)
            .collect();
        (fields.len() == entries.len()).then_some(fields)
    };
    let fields = entries.iter().map(by_offset).collect::<Option<Vec<_>>>().or_else(in_order);
    Ok(entries
        .iter()
        .map(|entry| &entry[..3])
        .zip(fields.ok_or("has fields that its directory does not list")?)
        .collect())
}

fn write(leader: &[u8], fields: &Fields<'_>, charset: Charset, out: &mut String) {
    let ascii = |bytes: &[u8]| -> String {
        bytes.iter().map(|&byte| if byte.is_ascii() { byte.into() } else { ' ' }).collect()
    };
    xml::open("record", &[], out);
    xml::element("leader", &[], &ascii(leader), out);
    for &(tag, data) in fields {
        let (tag, mut decoder) = (ascii(tag), marc8::Decoder::default());
        if tag.starts_with("00") || !data.contains(&SUBFIELD_START) {
            xml::element(
                "controlfield",
                &[("tag", &tag)],
                &charset.decode(data, &mut decoder),
                out,
            );
            continue;
        }
        let mut parts = data.split(|byte| *byte == SUBFIELD_START);
        let indicators = format!("{:2}", ascii(parts.next().unwrap_or_default()));
        xml::open(
            "datafield",
            &[("tag", &tag), ("ind1", &indicators[..1]), ("ind2", &indicators[1..2])],
            out,
        );
        for (code, text) in parts.filter_map(|part| part.split_at_checked(1)) {
            xml::element(
                "subfield",
                &[("code", &ascii(code))],
                &charset.decode(text, &mut decoder),
                out,
            );
        }
        xml::close("datafield", out);
    }
    xml::close("record", out);
}

#[derive(Clone, Copy)]
enum Charset {
    Marc8,
    Other(&'static Encoding),
}

impl Charset {
    /// Position 9 of the leader should say, but is often wrong. MARC-8 with accents is all but never
    /// valid UTF-8, and only MARC-8 has escapes.
    fn of(record: &[u8], given: Option<&'static Encoding>) -> Self {
        let is_utf8 = str::from_utf8(record).is_ok();
        let is_marked_utf8 = record[9] == b'a';
        let has_utf8 = record.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        match given {
            Some(encoding) => Self::Other(encoding),
            None if (is_marked_utf8 || is_utf8) && has_utf8 => Self::Other(encoding_rs::UTF_8),
            None => Self::Marc8,
        }
    }

    fn decode<'a>(self, bytes: &'a [u8], decoder: &mut marc8::Decoder) -> Cow<'a, str> {
        match self {
            Self::Marc8 => decoder.decode(bytes).into(),
            Self::Other(encoding) => encoding.decode_without_bom_handling(bytes).0,
        }
    }
}
