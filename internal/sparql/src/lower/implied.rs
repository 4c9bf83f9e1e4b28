//! The built-in of QEL that a filter implies.
//!
//! `STRSTARTS(?t, "Log")` implies `qel:like(T, "Log%")`, which also holds for an IRI, so both stay.
//! `isIRI(?s)` is exactly a `qel:nodeType`, which replaces it.

use qel_model::oxrdf::vocab::xsd;
use qel_model::oxrdf::{self, Term};
use qel_model::value::Number;
use qel_model::{Builtin, BuiltinCall, Expression, NodeType, Variable};

/// A built-in that holds wherever `condition` does, and whether it holds nowhere else.
///
/// Stores that lack the function can take the built-in, and the engine reads prefixes off one.
pub(super) fn implied(condition: &Expression) -> Option<(BuiltinCall, bool)> {
    let (keyword, args) = condition.as_keyword()?;
    let test = |builtin, variable: &Variable, constant: Term, is_exact| {
        Some((BuiltinCall::new(builtin, variable.clone(), constant), is_exact))
    };
    match (keyword, args) {
        ("ISIRI" | "ISBLANK" | "ISLITERAL", [Expression::Variable(variable)]) => {
            let kind = match keyword {
                "ISIRI" => NodeType::NonAnonymousResource,
                "ISBLANK" => NodeType::AnonymousResource,
                _ => NodeType::Literal,
            };
            test(Builtin::NodeType, variable, kind.iri().into(), true)
        }
        ("CONTAINS" | "STRSTARTS" | "STRENDS" | "REGEX", [subject, pattern, flags @ ..]) => {
            // The built-ins take the text of any literal or IRI, as `STR` does.
            let (variable, is_exact) = match (subject, subject.as_keyword()) {
                (Expression::Variable(variable), _) => (variable, false),
                (_, Some(("STR", [Expression::Variable(variable)]))) => (variable, true),
                _ => return None,
            };
            let (builtin, pattern) = text_pattern(keyword, plain_text(pattern)?, flags)?;
            test(builtin, variable, oxrdf::Literal::from(pattern).into(), is_exact)
        }
        ("=", [tag, wanted])
            if let Some(("LANG", [Expression::Variable(variable)])) = tag.as_keyword() =>
        {
            test(
                Builtin::Language,
                variable,
                oxrdf::Literal::from(plain_text(wanted).filter(|tag| !tag.is_empty())?).into(),
                true,
            )
        }
        (_, [Expression::Variable(variable), Expression::Term(constant)]) => {
            let is_number = matches!(constant, Term::Literal(literal) if Number::from_literal(literal.as_ref()).is_some());
            let builtin = match keyword {
                "=" | "SAMETERM"
                    if is_number || constant.is_named_node() || plain_text(&args[1]).is_some() =>
                {
                    Builtin::Equals
                }
                "<" if is_number => Builtin::LessThan,
                ">" if is_number => Builtin::GreaterThan,
                "<=" if is_number => Builtin::LessOrEqual,
                ">=" if is_number => Builtin::GreaterOrEqual,
                _ => return None,
            };
            test(builtin, variable, constant.clone(), constant.is_named_node())
        }
        _ => None,
    }
}

fn text_pattern(keyword: &str, text: &str, flags: &[Expression]) -> Option<(Builtin, String)> {
    let escaped = text.replace('\\', r"\\").replace('%', r"\%");
    let regex = |pattern: String| {
        regex_syntax::parse(&pattern).is_ok().then_some((Builtin::Regex, pattern))
    };
    match (keyword, flags) {
        ("CONTAINS", _) => Some((Builtin::Like, format!("%{escaped}%"))),
        ("STRSTARTS", _) => Some((Builtin::Like, format!("{escaped}%"))),
        ("STRENDS", _) => Some((Builtin::Like, format!("%{escaped}"))),
        (_, []) => regex(text.to_owned()),
        (_, [flags]) => regex(format!(
            "(?{}){text}",
            plain_text(flags).filter(|flags| flags.chars().all(|flag| "ims".contains(flag)))?
        )),
        _ => None,
    }
}

pub(super) fn plain_text(expression: &Expression) -> Option<&str> {
    match expression {
        Expression::Term(Term::Literal(literal)) if literal.datatype() == xsd::STRING => {
            Some(literal.value())
        }
        _ => None,
    }
}
