//! Refuses the queries that have no meaning, and warns of those that may not mean what was meant.

mod builtins;
mod calls;
mod expressions;
mod safety;
mod size;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use qel_model::{Diagnostic, Limits, Literal, Output, Query, Span};

pub(crate) use self::size::{check_size, length};
use crate::Dependencies;

/// The most errors or warnings that are reported. Finding the place of each reads the text again.
const MAX_DIAGNOSTICS: usize = 100;

/// A rule or the goal.
struct Clause<'a> {
    head: Vec<&'a Output>,
    body: &'a [Literal],
    span: &'a Span,
}

/// Like [`check_within`], with the default limits.
///
/// # Errors
/// The same.
pub fn check(query: &Query) -> Result<(), Vec<Diagnostic>> {
    check_within(query, &Limits::default())
}

/// Checks that the query is within `limits`, every call defined, every variable bound and every
/// recursion allowed.
///
/// # Errors
/// The first limit that is passed, or else the first hundred faults in written order.
pub fn check_within(query: &Query, limits: &Limits) -> Result<(), Vec<Diagnostic>> {
    check_size(query, limits).map_err(|refusal| vec![refusal])?;
    check_meaning(query)
}

pub(crate) fn check_meaning(query: &Query) -> Result<(), Vec<Diagnostic>> {
    let dependencies = Dependencies::of(&query.rules);
    let mut errors = Vec::new();
    let mut regexes = HashSet::new();
    for clause in clauses(query) {
        if errors.len() >= MAX_DIAGNOSTICS {
            break;
        }
        calls::check_defined(&clause, &dependencies, &query.prefixes, &mut errors);
        safety::check(&clause, &mut errors);
        for literal in clause.body {
            literal.walk(&mut |literal| match literal {
                Literal::Builtin(call) => errors.extend(builtins::check(call, &mut regexes).err()),
                Literal::Condition(value) | Literal::Assign(_, value) => {
                    errors.extend(expressions::check(value, clause.span).err());
                }
                _ => {}
            });
        }
    }
    calls::check_heads(query, &mut errors);
    errors.extend(query.rules.iter().filter_map(|rule| calls::check_modifiers(rule).err()));
    calls::check_recursion(&dependencies, &query.prefixes, &mut errors);
    check_columns(query, &mut errors);
    errors.truncate(MAX_DIAGNOSTICS);
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

/// The lower-case variables that occur once in their clause, and so were probably meant as constants.
pub fn warnings(query: &Query) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for clause in clauses(query) {
        let in_head = clause.head.iter().filter_map(|output| output.variable());
        let occurrences: Vec<_> =
            in_head.chain(clause.body.iter().flat_map(Literal::variables)).collect();
        let mut counts = BTreeMap::new();
        for variable in &occurrences {
            *counts.entry(variable.name()).or_insert(0) += 1;
        }
        let suspects = occurrences.iter().filter(|variable| {
            // Nobody mistakes `?x` for a constant.
            let has_mark = variable
                .span()
                .location()
                .is_some_and(|(source, range)| source.text()[range].starts_with('?'));
            counts[variable.name()] == 1
                && variable.name().starts_with(char::is_lowercase)
                && !has_mark
        });
        warnings.extend(suspects.take(MAX_DIAGNOSTICS - warnings.len()).map(|variable| {
            Diagnostic::new(
                format!("`{variable}` occurs once and is a variable, so it matches anything"),
                variable.span().or(clause.span),
            )
            .with_hint(format!(
                "write \"{variable}\" or prefix:{variable} for a constant, or `_` for anything"
            ))
        }));
    }
    warnings
}

fn clauses(query: &Query) -> impl Iterator<Item = Clause<'_>> {
    let goal = &query.goal;
    let rules = query.rules.iter().map(|rule| Clause {
        head: rule.head.iter().collect(),
        body: &rule.body,
        span: &rule.span,
    });
    rules.chain([Clause { head: goal.outputs().collect(), body: &goal.body, span: &goal.span }])
}

fn check_columns(query: &Query, errors: &mut Vec<Diagnostic>) {
    let goal = &query.goal;
    let mut names = BTreeSet::new();
    for column in goal.columns.iter().filter(|column| !names.insert(&column.name)) {
        let span =
            column.value.variable().map_or(&goal.span, |variable| variable.span().or(&goal.span));
        errors.push(
            Diagnostic::new(format!("two columns are named `{}`", column.name), span)
                .with_hint("rename one with `as`"),
        );
    }
    if goal.order.iter().any(|key| key.column >= goal.columns.len()) {
        errors.push(Diagnostic::new(
            "`order by` names a column that the query does not have",
            &goal.span,
        ));
    }
}
