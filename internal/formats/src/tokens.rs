//! Turtle's numbers and names, which the writers and the query languages share.

use qel_model::oxrdf::NamedNodeRef;
use qel_model::oxrdf::vocab::xsd;

/// The number that `text` starts with, and its datatype.
pub fn number_at(text: &str) -> Option<(&str, NamedNodeRef<'static>)> {
    let bytes = text.as_bytes();
    let sign = |at: usize| at + usize::from(matches!(bytes.get(at), Some(b'+' | b'-')));
    let digits = |at: usize| at + bytes[at..].iter().take_while(|b| b.is_ascii_digit()).count();
    let start = sign(0);
    let whole = digits(start);
    let mantissa = if bytes.get(whole) == Some(&b'.') { digits(whole + 1) } else { whole };
    let has_fraction = mantissa > whole + 1;
    if whole == start && !has_fraction {
        return None;
    }
    let exponent = matches!(bytes.get(mantissa), Some(b'e' | b'E')).then(|| sign(mantissa + 1));
    Some(match exponent.filter(|&at| digits(at) > at) {
        Some(at) => (&text[..digits(at)], xsd::DOUBLE),
        None if has_fraction => (&text[..mantissa], xsd::DECIMAL),
        None => (&text[..whole], xsd::INTEGER),
    })
}

/// Whether `text` can stand before the colon of a prefixed name.
pub fn is_prefix(text: &str) -> bool {
    text.is_empty()
        || (text.starts_with(char::is_alphabetic)
            && text.chars().all(is_prefix_char)
            && !text.ends_with('.'))
}

/// Whether `c` can be part of a bare name.
pub fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '\u{300}'..='\u{36f}')
}

/// Whether `c` can be part of a prefix or a local name.
pub fn is_prefix_char(c: char) -> bool {
    is_name_char(c) || matches!(c, '-' | '.' | '\u{b7}' | '\u{203f}' | '\u{2040}')
}
