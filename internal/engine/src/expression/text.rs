//! The functions on strings, and on the parts of a term.

use std::borrow::Cow;

use oxiri::Iri;
use qel_model::oxrdf::{NamedNodeRef, TermRef};

use super::Outcome;
use super::value::Value;
use crate::budget::SHORT_TEXT;
use crate::matcher::Matcher;
use crate::value::{Terms, Typed};

#[derive(Clone, Copy)]
pub(super) enum Function {
    Str,
    ToString,
    Lang,
    LangMatches,
    Datatype,
    /// A second argument is the base.
    Iri,
    IsIri,
    IsBlank,
    IsLiteral,
    StrLen,
    SubStr,
    LCase,
    UCase,
    Contains,
    StrStarts,
    StrEnds,
    StrBefore,
    StrAfter,
}

impl Function {
    /// The function with this keyword or XSD type, and this number of arguments.
    pub(super) fn of(call: (&str, usize)) -> Option<Self> {
        Some(match call {
            ("STR", 1) => Self::Str,
            ("string", 1) => Self::ToString,
            ("LANG", 1) => Self::Lang,
            ("LANGMATCHES", 2) => Self::LangMatches,
            ("DATATYPE", 1) => Self::Datatype,
            ("IRI", 1 | 2) => Self::Iri,
            ("ISIRI", 1) => Self::IsIri,
            ("ISBLANK", 1) => Self::IsBlank,
            ("ISLITERAL", 1) => Self::IsLiteral,
            ("STRLEN", 1) => Self::StrLen,
            ("SUBSTR", 2 | 3) => Self::SubStr,
            ("LCASE", 1) => Self::LCase,
            ("UCASE", 1) => Self::UCase,
            ("CONTAINS", 2) => Self::Contains,
            ("STRSTARTS", 2) => Self::StrStarts,
            ("STRENDS", 2) => Self::StrEnds,
            ("STRBEFORE", 2) => Self::StrBefore,
            ("STRAFTER", 2) => Self::StrAfter,
            _ => return None,
        })
    }
}

pub(super) fn call<'v>(
    function: Function,
    args: &[Value<'v>],
    terms: &'v Terms<'v>,
) -> Outcome<'v> {
    match (function, args[0].typed(terms)) {
        (Function::ToString, Typed::Other) => Outcome::Declined,
        // Unlike `STR`, the cast gives a value's canonical spelling.
        (Function::ToString, typed) if let Some(canonical) = typed.encode(&mut String::new()) => {
            Outcome::Done(canonical.text().map(|text| Value::Text(text.to_owned().into(), None)))
        }
        (Function::SubStr, _)
            if args[1..].iter().any(|it| matches!(it.typed(terms), Typed::Other)) =>
        {
            Outcome::Declined
        }
        _ => Outcome::Done(evaluate(function, args, terms)),
    }
}

fn evaluate<'v>(function: Function, args: &[Value<'v>], terms: &'v Terms<'v>) -> Option<Value<'v>> {
    let (first, typed) = (&args[0], args[0].typed(terms));
    let is_node = matches!(typed, Typed::Iri | Typed::Blank);
    Some(match function {
        Function::Str | Function::ToString => match first {
            Value::Cell(_) if matches!(typed, Typed::String) => first.clone(),
            Value::Scalar(value) => {
                Value::Text(value.encode(&mut String::new())?.text()?.to_owned().into(), None)
            }
            _ => Value::Text(first.part(terms, |text| text)?, None),
        },
        Function::Lang if is_node => return None,
        Function::Lang => {
            let tag = first.string(terms).and_then(|(_, language)| language);
            Value::Text(tag.unwrap_or_default().into(), None)
        }
        Function::LangMatches => {
            language_matches(first.plain_string(terms)?, args[1].plain_string(terms)?).into()
        }
        Function::Datatype => match terms.get(first.intern(terms))?.decode() {
            TermRef::Literal(literal) => Value::Cell(terms.intern_term(literal.datatype())),
            _ => return None,
        },
        Function::Iri if matches!(typed, Typed::Iri) => first.clone(),
        Function::Iri => {
            let text = first.plain_string(terms)?;
            let iri = match args.get(1) {
                Some(base) => {
                    Iri::parse(base.text(terms)?).ok()?.resolve(text).ok()?.into_inner().into()
                }
                None => Cow::Borrowed(Iri::parse(text).ok()?.into_inner()),
            };
            Value::Cell(terms.intern_term(NamedNodeRef::new_unchecked(&iri)))
        }
        Function::IsIri => matches!(typed, Typed::Iri).into(),
        Function::IsBlank => matches!(typed, Typed::Blank).into(),
        Function::IsLiteral => (!is_node).into(),
        Function::StrLen => {
            Value::Scalar(Typed::Integer(first.string(terms)?.0.chars().count() as i64))
        }
        Function::SubStr => substring(args, terms)?,
        Function::LCase | Function::UCase => {
            let (text, language) = first.string(terms)?;
            terms.budget.allows_text(text.len().saturating_mul(3)).then_some(())?;
            let is_lower = matches!(function, Function::LCase);
            Value::Text(
                if is_lower { text.to_lowercase() } else { text.to_uppercase() }.into(),
                language,
            )
        }
        _ => search(function, args, terms)?,
    })
}

/// The functions that look for their second argument in their first.
fn search<'v>(function: Function, args: &[Value<'v>], terms: &'v Terms<'v>) -> Option<Value<'v>> {
    let ((text, language), (needle, its_language)) =
        (args[0].string(terms)?, args[1].string(terms)?);
    (its_language.is_none() || its_language == language).then_some(())?;
    Some(match function {
        Function::Contains => text.contains(needle).into(),
        Function::StrStarts => text.starts_with(needle).into(),
        Function::StrEnds => text.ends_with(needle).into(),
        _ => {
            let Some(start) = memchr::memmem::find(text.as_bytes(), needle.as_bytes()) else {
                return Some(Value::Text("".into(), None));
            };
            let part = if matches!(function, Function::StrBefore) {
                0..start
            } else {
                start + needle.len()..text.len()
            };
            Value::Text(args[0].part(terms, |text| &text[part])?, language)
        }
    })
}

fn substring<'v>(args: &[Value<'v>], terms: &'v Terms<'v>) -> Option<Value<'v>> {
    let integer =
        |arg: &Value<'_>| if let Typed::Integer(it) = arg.typed(terms) { Some(*it) } else { None };
    let (text, language) = args[0].string(terms)?;
    let start = integer(&args[1])?.checked_sub(1)?;
    let end = args.get(2).map_or(Some(i64::MAX), |length| start.checked_add(integer(length)?))?;
    let offset = |chars: i64| {
        text.char_indices()
            .nth(usize::try_from(chars).unwrap_or(0))
            .map_or(text.len(), |(at, _)| at)
    };
    let part = offset(start)..offset(end.max(start));
    Some(Value::Text(args[0].part(terms, |text| &text[part])?, language))
}

/// Basic filtering of RFC 4647: `de` matches `de` and `de-AT`.
fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.split_at_checked(range.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    })
}

/// Takes one part at a time, so that the budget sees the text grow.
pub(super) fn concat<'v>(
    parts: impl Iterator<Item = Option<Value<'v>>>,
    terms: &'v Terms<'v>,
) -> Option<Value<'v>> {
    let (mut whole, mut shared_language, mut held) = (String::new(), None, None);
    for part in parts {
        let part = part?;
        let (text, language) = part.string(terms)?;
        let bytes = (whole.len() + text.len()).saturating_mul(2);
        if bytes > SHORT_TEXT {
            held.get_or_insert_with(|| terms.budget.account()).set(bytes);
            terms.budget.allows(part.owned_bytes()).then_some(())?;
        }
        whole.push_str(text);
        shared_language =
            Some(language.filter(|_| shared_language.is_none_or(|it| it == language)));
    }
    Some(Value::Text(whole.into(), shared_language.flatten()))
}

/// `pattern` with SPARQL's `flags` written into it, unless one of them is unknown.
pub(super) fn with_flags(pattern: &str, flags: &str) -> Option<String> {
    flags.chars().all(|flag| "imsxq".contains(flag)).then_some(())?;
    let pattern =
        if flags.contains('q') { regex::escape(pattern).into() } else { Cow::Borrowed(pattern) };
    let inline: String = "imsx".chars().filter(|&flag| flags.contains(flag)).collect();
    Some(if inline.is_empty() { pattern.into_owned() } else { format!("(?{inline}){pattern}") })
}

/// The regular expression among the arguments of `REGEX`, or of `REPLACE` if it `replaces`.
pub(super) fn pattern_of<'v>(
    args: &[Value<'v>],
    replaces: bool,
    terms: &'v Terms<'v>,
) -> Option<String> {
    let flags =
        args.get(if replaces { 3 } else { 2 }).map_or(Some(""), |it| it.plain_string(terms));
    with_flags(args[1].plain_string(terms)?, flags?)
}

pub(super) fn apply_regex<'v>(
    matcher: &Matcher,
    replaces: bool,
    args: &[Value<'v>],
    terms: &'v Terms<'v>,
) -> Option<Value<'v>> {
    let (text, language) = args[0].string(terms)?;
    if !replaces {
        return Some(matcher.matches(text, terms.budget).into());
    }
    let replacement = args[2].plain_string(terms)?;
    // The replacement may follow each character, or repeat each match, in a string that grows by doubling.
    let most = (text.len() + 1).saturating_mul(2 * replacement.len() + 1).saturating_mul(2);
    terms.budget.allows_text(most).then_some(())?;
    Some(match matcher.replace(text, replacement, terms.budget)? {
        Cow::Borrowed(_) => args[0].clone(),
        Cow::Owned(replaced) => Value::Text(replaced.into(), language),
    })
}
