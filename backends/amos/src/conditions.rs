//! Constants, built-ins and expressions, all over strings.

use qel_backend::Result;
use qel_backend::model::oxrdf::Term;
use qel_backend::model::value::{LikePattern, Number};
use qel_backend::model::{Arg, Builtin, BuiltinCall, Expression, Function, Variable, vocab};

use crate::no_counterpart;
use crate::select::Scope;

pub(crate) fn builtin(call: &BuiltinCall, scope: &Scope) -> Result<String> {
    let (left, right) =
        call.left.arg().zip(call.right.arg()).ok_or_else(|| no_counterpart("arithmetic"))?;
    let operator = match call.builtin {
        Builtin::Like => return Ok(format!("like({}, {})", arg(left, scope)?, pattern(right)?)),
        Builtin::Ilike => return Ok(format!("like_i({}, {})", arg(left, scope)?, pattern(right)?)),
        Builtin::Equals | Builtin::StringValue => "=",
        Builtin::LessThan => "<",
        Builtin::GreaterThan => ">",
        Builtin::LessOrEqual => "<=",
        Builtin::GreaterOrEqual => ">=",
        other => return Err(no_counterpart(other)),
    };
    Ok(comparison(&arg(left, scope)?, operator, &arg(right, scope)?))
}

/// A condition with SPARQL's meaning.
pub(crate) fn expression(condition: &Expression, scope: &Scope) -> Result<String> {
    let (keyword, args) = match condition {
        Expression::Call(Function::Keyword(keyword), args) => (&**keyword, &args[..]),
        _ => return Err(no_counterpart("a value that stands as a condition")),
    };
    let joined = |word| {
        let parts = args.iter().map(|part| expression(part, scope));
        Ok(format!("({})", parts.collect::<Result<Vec<_>>>()?.join(word)))
    };
    match (keyword, args) {
        ("&&", _) => joined(" and "),
        ("||", _) => joined(" or "),
        ("!", [inner]) => Ok(format!("notany(select true where {})", expression(inner, scope)?)),
        ("=" | "!=" | "<" | ">" | "<=" | ">=", [left, right]) => {
            Ok(comparison(&value(left, scope)?, keyword, &value(right, scope)?))
        }
        _ => Err(no_counterpart(format!("`{keyword}`"))),
    }
}

pub(crate) fn arg(arg: &Arg, scope: &Scope) -> Result<String> {
    match arg {
        Arg::Variable(name) => variable(name, scope),
        Arg::Term(term) => Ok(constant(term)),
        Arg::Any => Err(no_counterpart("`_` outside a pattern")),
    }
}

pub(crate) fn variable(variable: &Variable, scope: &Scope) -> Result<String> {
    let name = scope.get(variable).cloned();
    name.ok_or_else(|| no_counterpart(format!("the unbound variable `{variable}`")))
}

/// Single quotes have no escape.
pub(crate) fn string(text: &str) -> String {
    if text.contains('\'') {
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        format!("'{text}'")
    }
}

fn value(operand: &Expression, scope: &Scope) -> Result<String> {
    let keeps_text = |function: &Function| match function {
        Function::Keyword(keyword) => &**keyword == "STR",
        Function::Iri(cast) => cast.as_str().starts_with(vocab::XSD),
    };
    match operand {
        Expression::Variable(name) => variable(name, scope),
        Expression::Term(term) => Ok(constant(term)),
        Expression::Call(function, args) => match (function, &args[..]) {
            (_, [inner]) if keeps_text(function) => value(inner, scope),
            (Function::Keyword(keyword), _) => Err(no_counterpart(format!("`{keyword}`"))),
            (Function::Iri(iri), _) => Err(no_counterpart(iri)),
        },
    }
}

fn constant(term: &Term) -> String {
    match term {
        Term::NamedNode(iri) => string(iri.as_str()),
        Term::Literal(literal) => string(literal.value()),
        blank => string(&blank.to_string()),
    }
}

/// A comparison of strings. Where the query orders by a number, a comment in the text warns of that.
fn comparison(left: &str, operator: &str, right: &str) -> String {
    let is_number = |side: &str| Number::from_plain_text(side.trim_matches('\'')).is_some();
    let misleads = operator.starts_with(['<', '>']) && (is_number(left) || is_number(right));
    let warning = if misleads { " /* compared as text, not as numbers */" } else { "" };
    format!("{left} {operator} {right}{warning}")
}

fn pattern(pattern: &Arg) -> Result<String> {
    let Some(Term::Literal(pattern)) = pattern.term() else {
        return Err(no_counterpart("a pattern that is not a constant string"));
    };
    if pattern.value().contains('[') {
        return Err(no_counterpart("`[` in a pattern"));
    }
    let escape = |part: &str| part.replace('*', "[*]").replace('?', "[?]");
    Ok(string(&LikePattern::new(pattern.value()).parts().map(escape).collect::<Vec<_>>().join("*")))
}
