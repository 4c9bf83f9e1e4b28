//! The built-ins that XQuery decides exactly as QEL does.

use qel_backend::{Error, Result};
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::xsd;
use qel_model::value::LikePattern;
use qel_model::{Arg, Builtin, BuiltinCall};

use super::body::Scope;
use super::{constant, control_character_error, string_literal};

pub(super) fn condition(call: &BuiltinCall, scope: &Scope) -> Result<String> {
    let value = |arg: &Arg| scope.get(arg.variable()?);
    match (call.builtin, call.left.arg(), call.right.arg()) {
        (Builtin::Equals, Some(other), Some(Arg::Term(term)))
        | (Builtin::Equals, Some(Arg::Term(term)), Some(other))
            if equals_only_itself(term)
                && let Some(value) = value(other) =>
        {
            Ok(constant(term).map_or("false()".to_owned(), |term| format!("{value} = {term}")))
        }
        (Builtin::Like, Some(text), Some(Arg::Term(Term::Literal(pattern))))
            if pattern.datatype() == xsd::STRING
                && let Some(value) = value(text) =>
        {
            like(value, &LikePattern::new(pattern.value()))
        }
        _ => Err(Error::unsupported(
            "XQuery is written for `like` with a constant pattern, and for `=` with an IRI or a word",
        )),
    }
}

/// Numbers and dates, and strings that look like numbers, are equal to other terms too.
fn equals_only_itself(term: &Term) -> bool {
    let Term::Literal(literal) = term else { return true };
    let is_word = literal.value().contains(|c: char| !c.is_ascii_digit() && !"+-.".contains(c));
    literal.language().is_some() || (literal.datatype() == xsd::STRING && is_word)
}

fn like(term: &str, pattern: &LikePattern) -> Result<String> {
    let parts: Option<Vec<_>> = pattern.parts().map(string_literal).collect();
    Ok(format!("local:like({term}, ({}))", parts.ok_or_else(control_character_error)?.join(", ")))
}
