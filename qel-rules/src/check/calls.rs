//! Calls of predicates that do not exist, and recursion that has no meaning.

use qel_model::{
    AggregateFunction, Atom, Builtin, Diagnostic, Output, Predicate, Prefixes, Query, Rule,
    closest, vocab,
};

use super::Clause;
use crate::{Dependencies, Use, uses};

pub(super) fn check_defined(
    clause: &Clause<'_>,
    dependencies: &Dependencies<'_>,
    prefixes: &Prefixes,
    errors: &mut Vec<Diagnostic>,
) {
    for (atom, _) in uses(clause.body) {
        if !dependencies.rules(&atom.signature()).is_empty() {
            continue;
        }
        let name = spell(&atom.predicate, prefixes);
        let error = |message: String| Diagnostic::new(message, atom.span.or(clause.span));
        let mut arities: Vec<_> = dependencies
            .defined()
            .filter(|known| known.predicate == atom.predicate)
            .map(|known| known.arity)
            .collect();
        arities.extend(data_arity(&atom.predicate));
        arities.sort_unstable();
        arities.dedup();
        if arities.is_empty() {
            errors.push(
                error(format!("no rule or fact defines `{name}`"))
                    .with_hint(suggestion(atom, dependencies)),
            );
        } else if !arities.contains(&atom.args.len()) {
            let noun = if arities == [1] { "argument" } else { "arguments" };
            let expected = arities.iter().map(usize::to_string).collect::<Vec<_>>().join(" or ");
            errors.push(error(format!(
                "`{name}` takes {expected} {noun}, but is given {}",
                atom.args.len()
            )));
        }
    }
}

pub(super) fn check_heads(query: &Query, errors: &mut Vec<Diagnostic>) {
    for rule in query.rules.iter().filter(|rule| rule.predicate.is_data()) {
        let message =
            format!("a rule cannot define `{}`, which only the data can match", rule.predicate);
        errors.push(
            Diagnostic::new(message, &rule.span)
                .with_hint("to extend a property, write it as the head: `ex:p(S, O) :- ...`"),
        );
    }
}

/// Another peer may send these fields without any parser having made them.
pub(super) fn check_modifiers(rule: &Rule) -> Result<(), Diagnostic> {
    let mut sliced = rule.slice.iter().flat_map(|slice| {
        slice.order.iter().map(|key| key.column).chain(slice.partition.iter().copied())
    });
    let is_counted = |&(column, _): &(usize, _)| matches!(rule.head.get(column), Some(Output::Aggregate(it)) if it.function == AggregateFunction::Count);
    if sliced.all(|column| column < rule.head.len())
        && rule.extended_aggregates.iter().all(is_counted)
    {
        return Ok(());
    }
    Err(Diagnostic::new(
        "a slice or an extended aggregate does not fit the rule's head",
        &rule.span,
    ))
}

pub(super) fn check_recursion(
    dependencies: &Dependencies<'_>,
    prefixes: &Prefixes,
    errors: &mut Vec<Diagnostic>,
) {
    for component in dependencies.components() {
        for &rule in &component.rules {
            for (atom, used) in component.recursive_calls(rule) {
                let through = match used {
                    _ if rule.aggregates() => "an aggregate",
                    _ if rule.slice.is_some() => "a limit",
                    Use::Optional => "a starred literal",
                    Use::Positive | Use::Negated => continue,
                };
                let message = format!(
                    "recursion through {through}: `{}` depends on itself here",
                    spell(&rule.predicate, prefixes)
                );
                errors.push(Diagnostic::new(message, atom.span.or(&rule.span)).with_hint(format!(
                    "finish the recursion in rules of its own, then use {through} on its result"
                )));
            }
        }
    }
}

/// The number of arguments with which `predicate` matches the data.
fn data_arity(predicate: &Predicate) -> Option<usize> {
    match predicate {
        Predicate::Triple => Some(3),
        Predicate::Quad => Some(4),
        Predicate::Member => Some(2),
        Predicate::Iri(iri) if !iri.as_str().starts_with(vocab::QEL) => Some(2),
        Predicate::Iri(_) | Predicate::Name(_) => None,
    }
}

fn suggestion(atom: &Atom, dependencies: &Dependencies<'_>) -> String {
    let word = crate::names::stem(&atom.predicate);
    let defined = dependencies.defined().filter_map(|known| match &known.predicate {
        Predicate::Name(name) => Some(&**name),
        _ => None,
    });
    let builtins = Builtin::ALL.map(Builtin::name).into_iter().chain(["member"]);
    match (closest(word, defined), closest(word, builtins)) {
        (Some(rule), _) => format!("did you mean `{rule}`?"),
        (None, Some(builtin)) => format!("did you mean `qel:{builtin}`?"),
        (None, None) => {
            "a property of the data is written as an IRI or a prefixed name, such as `dc:title`"
                .to_owned()
        }
    }
}

fn spell(predicate: &Predicate, prefixes: &Prefixes) -> String {
    match predicate {
        Predicate::Iri(iri) => prefixes
            .abbreviate(iri.as_str())
            .map_or_else(|| iri.to_string(), |(prefix, local)| format!("{prefix}:{local}")),
        _ => predicate.to_string(),
    }
}
