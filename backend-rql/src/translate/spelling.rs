//! Conditions in RQL's words. What is spelled here may let more rows through than QEL, never fewer.

use std::fmt;

use qel_backend::model::Builtin;
use qel_backend::model::oxrdf::vocab::xsd;
use qel_backend::model::oxrdf::{Literal, Term};
use qel_backend::model::value::{LikePattern, Number};

use super::Purpose;
use crate::dialect::Dialect;

pub(super) struct Spelled {
    pub(super) text: String,
    pub(super) fidelity: Fidelity,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fidelity {
    /// Part of the condition was left out.
    Wider,
    /// RQL's own counterpart, which tells fewer terms apart: an IRI from its text, say.
    Customary,
    Exact,
}

/// An operand of a condition.
#[derive(Debug, Clone, Copy)]
pub(super) enum Side<'a> {
    /// As RQL spells it.
    Variable(&'a str),
    Constant(&'a Term),
}

/// The condition that holds `name` to a constant of a triple pattern.
pub(super) fn constant(
    name: &str,
    term: &Term,
    dialect: Dialect,
    purpose: Purpose,
) -> Option<Spelled> {
    let by_equality = match term {
        Term::NamedNode(_) => dialect.is_sesame(),
        // Sesame's `=` misses the same string when it is stored with `xsd:string`.
        Term::Literal(literal) if is_plain(literal) => {
            dialect.is_sesame() && purpose == Purpose::Standalone
        }
        _ => !dialect.is_sesame(),
    };
    if let Some(value) = by_equality.then(|| operand(Side::Constant(term), dialect)).flatten() {
        let fidelity = if term.is_named_node() { Fidelity::Exact } else { Fidelity::Customary };
        return Some(Spelled { text: format!("{name} = {value}"), fidelity });
    }
    let (text, most) = match term {
        Term::NamedNode(iri) => (iri.as_str(), Fidelity::Customary),
        Term::Literal(literal) if is_plain(literal) => (literal.value(), Fidelity::Customary),
        Term::Literal(literal) => (literal.value(), Fidelity::Wider),
        _ => return None,
    };
    let spelled = like(name, [text], dialect);
    Some(Spelled { fidelity: spelled.fidelity.min(most), ..spelled })
}

/// A built-in or its negation.
pub(super) fn builtin(
    builtin: Builtin,
    left: Side<'_>,
    right: Side<'_>,
    negated: bool,
    dialect: Dialect,
) -> Option<Spelled> {
    let spelled = match (builtin, left, right) {
        // RSSDB misreads a comparison of two constants.
        (_, Side::Constant(_), Side::Constant(_)) => return None,
        (Builtin::Like, Side::Variable(name), Side::Constant(Term::Literal(pattern))) => {
            like(name, LikePattern::new(pattern.value()).parts(), dialect)
        }
        (Builtin::Like, ..) => return None,
        _ if dialect.is_sesame() => return sesame_equality(left, right, negated),
        _ => {
            let (left, right) = (operand(left, dialect)?, operand(right, dialect)?);
            let text = format!("{left} {} {right}", operator(builtin)?);
            Spelled { text, fidelity: Fidelity::Exact }
        }
    };
    if !negated {
        return Some(spelled);
    }
    // The complement of a wider condition is a narrower one.
    (spelled.fidelity == Fidelity::Exact)
        .then(|| Spelled { text: dialect.negate(&spelled.text), ..spelled })
}

/// Sesame's `=` asks for the same term, which is less than QEL's does, except of an IRI.
fn sesame_equality(left: Side<'_>, right: Side<'_>, negated: bool) -> Option<Spelled> {
    let dialect = Dialect::Sesame;
    let ((Side::Variable(name), Side::Constant(term))
    | (Side::Constant(term), Side::Variable(name))) = (left, right)
    else {
        return None;
    };
    let fidelity = match term {
        Term::NamedNode(_) => Fidelity::Exact,
        Term::Literal(text)
            if is_plain(text) && Number::from_plain_text(text.value()).is_none() =>
        {
            if !negated {
                return Some(like(name, [text.value()], dialect));
            }
            Fidelity::Customary
        }
        _ => return None,
    };
    let text = format!("{name} = {}", operand(Side::Constant(term), dialect)?);
    Some(Spelled { text: if negated { dialect.negate(&text) } else { text }, fidelity })
}

/// `parts` with a wildcard between each two, and in place of what a pattern cannot hold.
fn like<'a>(name: &str, parts: impl IntoIterator<Item = &'a str>, dialect: Dialect) -> Spelled {
    // Sesame's `like` ignores case.
    let mut fidelity = if dialect.is_sesame() { Fidelity::Customary } else { Fidelity::Exact };
    let mut spell = |c: char| {
        if c != '*' && dialect.can_quote(c) {
            return c;
        }
        fidelity = Fidelity::Wider;
        '*'
    };
    let parts: Vec<String> =
        parts.into_iter().map(|part| part.chars().map(&mut spell).collect()).collect();
    Spelled { text: format!("{name} like \"{}\"", parts.join("*")), fidelity }
}

fn operand(side: Side<'_>, dialect: Dialect) -> Option<String> {
    match side {
        Side::Variable(name) => Some(name.to_owned()),
        Side::Constant(Term::NamedNode(iri)) => dialect.iri(iri.as_str()),
        Side::Constant(Term::Literal(literal)) if is_plain(literal) => {
            let text = literal.value();
            text.chars().all(|c| dialect.can_quote(c)).then(|| format!("\"{text}\""))
        }
        Side::Constant(Term::Literal(literal)) => {
            is_bare_number(literal).then(|| literal.value().to_owned())
        }
        Side::Constant(_) => None,
    }
}

fn operator(builtin: Builtin) -> Option<&'static str> {
    Some(match builtin {
        Builtin::Equals => "=",
        Builtin::LessThan => "<",
        Builtin::GreaterThan => ">",
        Builtin::LessOrEqual => "<=",
        Builtin::GreaterOrEqual => ">=",
        _ => return None,
    })
}

fn is_plain(literal: &Literal) -> bool {
    literal.datatype() == xsd::STRING
}

/// Whether the digits alone spell `literal`, as in `-12` and `3.5`.
fn is_bare_number(literal: &Literal) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    let unsigned = literal.value().strip_prefix('-').unwrap_or(literal.value());
    match (literal.datatype(), unsigned.split_once('.')) {
        (xsd::INTEGER, None) => is_digits(unsigned),
        (xsd::DECIMAL, Some((whole, fraction))) => is_digits(whole) && is_digits(fraction),
        _ => false,
    }
}

impl fmt::Display for Side<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Variable(_) => f.write_str("_"),
            Self::Constant(term) => term.fmt(f),
        }
    }
}
