//! What QEL's text and RDF/XML forms have in common: reserved names, defaults and errors.

use std::collections::BTreeSet;

use qel_model::{
    AggregateFunction, Arg, Builtin, BuiltinCall, Diagnostic, Goal, Literal, Operand, Output,
    Predicate, Span, vocab,
};

/// The predicates that match the data, by their local names in the `qel:` namespace.
const DATA_PREDICATES: [(&str, Predicate); 3] =
    [("s", Predicate::Triple), ("quad", Predicate::Quad), ("member", Predicate::Member)];

/// The characters that a regular expression gives a meaning to.
const REGEX_SYNTAX: &str = r"\.+*?()|[]{}^$";

/// Appends the regular expression that matches just `c`.
pub(crate) fn push_regex_char(pattern: &mut String, c: char) {
    pattern.extend(REGEX_SYNTAX.contains(c).then_some('\\'));
    pattern.push(c);
}

/// What a written name or IRI stands for.
pub(crate) enum Callee {
    Builtin(Builtin),
    Predicate(Predicate),
}

pub(crate) fn callee(written: Predicate, arity: usize) -> Callee {
    let reserved = match &written {
        Predicate::Iri(iri) => iri.as_str().strip_prefix(vocab::QEL).unwrap_or_default(),
        Predicate::Name(name) if &**name == "s" && arity == 3 => name,
        _ => "",
    };
    if let Some(builtin) = Builtin::from_name(reserved) {
        return Callee::Builtin(builtin);
    }
    let data = DATA_PREDICATES.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(reserved));
    Callee::Predicate(data.map_or(written, |(_, predicate)| predicate))
}

/// The IRI of `predicate`, unless it is a bare name.
pub(crate) fn predicate_iri(predicate: &Predicate) -> Option<String> {
    match predicate {
        Predicate::Iri(iri) => Some(iri.as_str().to_owned()),
        _ => DATA_PREDICATES
            .iter()
            .find(|(_, data)| data == predicate)
            .map(|(name, _)| format!("{}{name}", vocab::QEL)),
    }
}

pub(crate) fn aggregate(name: &str) -> Option<AggregateFunction> {
    use AggregateFunction::{Avg, Count, Max, Min, Sum};
    [Count, Sum, Avg, Min, Max]
        .into_iter()
        .find(|&it| aggregate_name(it).eq_ignore_ascii_case(name))
}

pub(crate) fn aggregate_name(function: AggregateFunction) -> &'static str {
    match function {
        AggregateFunction::Count | AggregateFunction::CountDistinct => "count",
        AggregateFunction::Sum => "sum",
        AggregateFunction::Avg => "avg",
        AggregateFunction::Min => "min",
        AggregateFunction::Max => "max",
    }
}

/// The heading of a column that the query does not name. `position` counts from 1.
pub(crate) fn column_name(value: &Output, position: usize) -> String {
    match value {
        Output::Arg(Arg::Variable(variable)) => variable.name().to_owned(),
        Output::Aggregate(it) => format!("{}_{}", aggregate_name(it.function), it.variable),
        _ => format!("column{position}"),
    }
}

/// The goal that returns the variables of `body` in order of first appearance, except those that
/// are local to a `not`.
pub(crate) fn select_all(body: Vec<Literal>) -> Goal {
    let positive = body.iter().filter(|literal| !matches!(literal, Literal::Not(_)));
    let mut unseen: BTreeSet<_> = positive.flat_map(Literal::variables).collect();
    let written = body.iter().flat_map(Literal::variables);
    let variables: Vec<_> = written.filter(|variable| unseen.remove(variable)).cloned().collect();
    Goal::select(variables, body)
}

pub(crate) fn builtin_call(
    builtin: Builtin,
    operands: Vec<Operand>,
    span: Span,
) -> Result<Literal, Diagnostic> {
    match <[Operand; 2]>::try_from(operands) {
        Ok([left, right]) => Ok(BuiltinCall::new(builtin, left, right).at(span).into()),
        Err(given) => {
            let message = format!("`{builtin}` takes 2 arguments, but is given {}", given.len());
            Err(Diagnostic::new(message, &span))
        }
    }
}

pub(crate) fn defined_builtin(builtin: Builtin, span: &Span) -> Diagnostic {
    Diagnostic::new(format!("a rule cannot define the built-in `{builtin}`"), span)
}

pub(crate) fn starred_builtin(builtin: Builtin, span: &Span) -> Diagnostic {
    Diagnostic::new(format!("the built-in `{builtin}` cannot be starred"), span).with_hint(
        "to make a test optional, put it in a rule with the literal it tests, and star the call",
    )
}

pub(crate) fn starred_negation(span: &Span) -> Diagnostic {
    Diagnostic::new("a `not` cannot be starred", span)
        .with_hint("a negation binds nothing, so there is nothing to make optional")
}

pub(crate) fn misplaced_arithmetic(span: &Span) -> Diagnostic {
    Diagnostic::new("only comparisons take arithmetic", span)
        .with_hint("use a variable here, and compare it: `Y = X + 1`")
}
