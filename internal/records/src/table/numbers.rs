//! Numbers as people write them: `1,234.5`, `1.234,5`, `1 234,5` and `1.2345E+03`.

use bigdecimal::BigDecimal;
use serde::Deserialize;

/// Beyond this, a number is left as it is written.
const MAX_EXPONENT: u32 = 40;
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(super) enum DecimalMark {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

pub(super) fn is_number(text: &str) -> bool {
    [DecimalMark::Point, DecimalMark::Comma].into_iter().any(|mark| parse(text, mark).is_some())
}

/// The canonical form of the number `text`: no groups, no exponent, no needless zeros. Digits after a
/// leading zero are a code, and no number.
pub(super) fn parse(text: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (sign, unsigned) = text.strip_prefix(['-', '−']).map_or(("", text), |rest| ("-", rest));
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == decimal) {
        return None;
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent = exponent.parse::<i32>().ok().filter(|it| it.unsigned_abs() <= MAX_EXPONENT)?;
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, "0"));
    let are_digits = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.split(|c| c == group || GROUP_MARKS.contains(&c));
    let mut digits = groups.next()?.to_owned();
    let first_length = digits.len();
    for group in groups {
        ((1..=3).contains(&first_length) && group.len() == 3).then(|| digits += group)?;
    }
    if fraction.is_empty()
        || !are_digits(fraction)
        || !are_digits(&digits)
        || has_leading_zero(&digits)
    {
        return None;
    }
    if exponent == 0 {
        let (digits, fraction) =
            (if digits.is_empty() { "0" } else { &digits }, fraction.trim_end_matches('0'));
        let point = if fraction.is_empty() { "" } else { "." };
        return Some(format!("{sign}{digits}{point}{fraction}"));
    }
    let number: BigDecimal = format!("{sign}0{digits}.{fraction}e{exponent}").parse().ok()?;
    Some(number.normalized().to_plain_string())
}

/// Whether `text` starts as `007` does.
pub(super) fn has_leading_zero(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
}
