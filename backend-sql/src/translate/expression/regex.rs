//! Simple regular expressions as patterns for [`Dialect::has_shape`](crate::Dialect::has_shape).
//!
//! Databases differ in their escapes, classes and rules of case, so the pattern spells all of them
//! out: `^ab?` with the flag `i` becomes `[Aa][Bb]?%`.

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, ClassUnicode, Hir, HirKind, Look};

/// A class with more ranges, such as all of Unicode's digits, is left to the engine.
const MAX_RANGES: usize = 8;
const MAX_LENGTH: usize = 1000;

/// The pattern of the texts in which SPARQL's `REGEX` finds `pattern`, if it is simple enough.
pub(super) fn shape(pattern: &str, flags: &str) -> Option<String> {
    (pattern.len() <= MAX_LENGTH && flags.chars().all(|flag| matches!(flag, 'i' | 's')))
        .then_some(())?;
    let mut parser = ParserBuilder::new();
    parser.case_insensitive(flags.contains('i')).dot_matches_new_line(flags.contains('s'));
    let whole = parser.build().parse(pattern).ok()?;
    let mut items = match whole.kind() {
        HirKind::Concat(items) => &items[..],
        _ => std::slice::from_ref(&whole),
    };
    let is = |item: &Hir, look| *item.kind() == HirKind::Look(look);
    let (mut start, mut end) = ("%", "%");
    if let Some((_, rest)) = items.split_first().filter(|(first, _)| is(first, Look::Start)) {
        (start, items) = ("", rest);
    }
    if let Some((_, rest)) = items.split_last().filter(|(last, _)| is(last, Look::End)) {
        (end, items) = ("", rest);
    }
    let middle: String = items.iter().map(part).collect::<Option<_>>()?;
    Some(format!("{start}{middle}{end}"))
}

fn part(item: &Hir) -> Option<String> {
    match item.kind() {
        HirKind::Empty => Some(String::new()),
        HirKind::Literal(bytes) => str::from_utf8(&bytes.0).ok()?.chars().map(character).collect(),
        HirKind::Class(Class::Unicode(class)) => brackets(class),
        HirKind::Capture(group) => part(&group.sub),
        HirKind::Concat(items) => items.iter().map(part).collect(),
        HirKind::Alternation(options) => {
            Some(format!("({})", options.iter().map(part).collect::<Option<Vec<_>>>()?.join("|")))
        }
        // A repeated group could make a backtracking matcher take exponential time.
        HirKind::Repetition(repetition) => {
            let sub = &repetition.sub;
            let is_single = matches!(sub.kind(), HirKind::Class(_))
                || sub.properties().maximum_len() == Some(1)
                    && matches!(sub.kind(), HirKind::Literal(_));
            match (repetition.min, repetition.max, part(sub)?) {
                (0, Some(1), inner) if is_single => Some(format!("{inner}?")),
                (0, Some(1), inner) => Some(format!("({inner})?")),
                (0, None, inner) if is_single => Some(format!("{inner}*")),
                (1, None, inner) if is_single => Some(format!("{inner}+")),
                (count @ ..20, Some(most), inner) if is_single && count == most => {
                    Some(inner.repeat(count as usize))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

fn character(it: char) -> Option<String> {
    match it {
        '.' | '_' | '*' | '+' | '?' | '(' | ')' | '|' | '$' => Some(format!("[{it}]")),
        _ => (is_ordinary(it) || matches!(it, '-' | ':')).then(|| it.to_string()),
    }
}

fn brackets(class: &ClassUnicode) -> Option<String> {
    let mut listed = class.clone();
    let is_negated = class.ranges().first().is_some_and(|range| range.start() == '\0');
    if is_negated {
        listed.negate();
    }
    let range = |it: &regex_syntax::hir::ClassUnicodeRange| match (it.start(), it.end()) {
        (start, end) if !is_ordinary(start) || !is_ordinary(end) => None,
        (start, end) if start == end => Some(start.to_string()),
        (start, end) => Some(format!("{start}-{end}")),
    };
    let ranges: Vec<_> = listed.iter().map(range).collect::<Option<_>>()?;
    match ranges.len() {
        0 if is_negated => Some("([^a]|a)".to_owned()),
        1..=MAX_RANGES => {
            Some(format!("[{}{}]", if is_negated { "^" } else { "" }, ranges.concat()))
        }
        _ => None,
    }
}

/// Whether it stands for itself in every database, inside brackets and outside.
fn is_ordinary(it: char) -> bool {
    it.is_alphanumeric()
        || matches!(it, ' ' | '\n' | '\t' | ',' | ';' | '/' | '@' | '#' | '\'' | '!')
}

#[cfg(test)]
mod tests {
    use super::shape;

    #[test]
    fn simple_patterns_are_spelled_out_and_others_declined() {
        for (pattern, flags, expected) in [
            ("^ab?", "i", Some("[Aa][Bb]?%")),
            ("k", "i", Some("%[Kk\u{212a}]%")),
            (r"a.+\.pdf$", "", Some("%a[^\n]+[.]pdf")),
            ("^(logic|[0-9]{2})$", "", Some("(logic|[0-9][0-9])")),
            ("(a+)+", "", None),
            (r"\d", "", None),
            ("50%", "", None),
            ("a|^b", "", None),
            ("^a", "m", None),
        ] {
            assert_eq!(shape(pattern, flags).as_deref(), expected, "{pattern}");
        }
    }
}
