//! Writing a record as the plain XML that mappings read.

/// Appends `<name key="value" ...>`.
pub(crate) fn open(name: &str, attributes: &[(&str, &str)], out: &mut String) {
    out.extend(["<", name]);
    for (key, value) in attributes {
        out.extend([" ", key, "=\""]);
        escape(value, out);
        out.push('"');
    }
    out.push('>');
}

pub(crate) fn close(name: &str, out: &mut String) {
    out.extend(["</", name, ">"]);
}

/// Appends an element that holds `text`.
pub(crate) fn element(name: &str, attributes: &[(&str, &str)], text: &str, out: &mut String) {
    open(name, attributes, out);
    escape(text, out);
    close(name, out);
}

fn escape(text: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            // A space keeps the positions in MARC's fixed fields.
            ..' ' | '\u{fffe}' | '\u{ffff}' => out.push(' '),
            _ => out.push(c),
        }
    }
}
