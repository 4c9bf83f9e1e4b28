//! RIS, the tagged format of reference managers.
//!
//! ```text
//! TY  - JOUR
//! TI  - Tides      =>   <ris><TY>JOUR</TY><TI>Tides</TI></ris>
//! ER  -
//! ```

use qel_formats::decode::Error;

use crate::{Log, line_start, xml};

/// The tags whose further lines are further values. Those of others continue the text.
const LIST_TAGS: [&str; 7] = ["KW", "AU", "A1", "A2", "A3", "UR", "L1"];

pub(crate) fn to_xml(text: &str, log: &mut Log) -> Result<String, Error> {
    let mut out = String::from("<records>");
    // The line on which the open reference starts, and its fields.
    let mut open: Option<(u64, Vec<(&str, String)>)> = None;
    for (number, line) in (1..).zip(text.lines()) {
        let line = line.trim_start_matches('\u{feff}');
        match (split_tag(line), &mut open) {
            (Some(("TY", kind)), _) => {
                // Some exporters write no `ER`.
                let previous = open.replace((number, vec![("TY", kind.to_owned())]));
                previous.iter().for_each(|(_, fields)| write(fields, &mut out));
            }
            (Some(("ER", _)), _) => {
                open.take().iter().for_each(|(_, fields)| write(fields, &mut out))
            }
            (Some((tag, value)), Some((_, fields))) => fields.push((tag, value.to_owned())),
            (Some((tag, _)), None) => {
                log.reject(
                    line_start(number),
                    &format!("`{tag}` stands outside a reference, which starts with `TY`"),
                )?;
            }
            (None, Some((_, fields))) if !line.trim().is_empty() => match fields.last_mut() {
                Some(&mut (tag, _)) if LIST_TAGS.contains(&tag) => {
                    fields.push((tag, line.to_owned()))
                }
                last => last.into_iter().for_each(|(_, value)| value.extend([" ", line])),
            },
            // Exporters number the references, and put their own name above them.
            (None, _) => {}
        }
    }
    if let Some((line, fields)) = open {
        log.warn(line_start(line), "the last reference has no `ER`, so the file may be cut short");
        write(&fields, &mut out);
    }
    Ok(out + "</records>")
}

/// A line such as `TI  - Tides` as its tag and its value.
fn split_tag(line: &str) -> Option<(&str, &str)> {
    let (tag, rest) = line.split_at_checked(2)?;
    let is_tag =
        matches!(tag.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z' | b'0'..=b'9']) && rest.starts_with(' ');
    let value = rest.trim_start().strip_prefix('-')?;
    (is_tag && (value.is_empty() || value.starts_with(' ') || rest.starts_with("  ")))
        .then_some((tag, value.trim()))
}

fn write(fields: &[(&str, String)], out: &mut String) {
    xml::open("ris", &[], out);
    fields.iter().for_each(|(tag, value)| xml::element(tag, &[], value, out));
    xml::close("ris", out);
}
