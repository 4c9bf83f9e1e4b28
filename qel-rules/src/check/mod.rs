//! Refuses the queries that have no meaning, and warns of those that may not mean what was meant.

mod builtins;
mod calls;
mod safety;

use std::collections::{BTreeMap, BTreeSet};

use qel_model::{Diagnostic, Literal, Output, Query, Span};

use crate::Dependencies;

/// The most literals in a body, those under a `not` included, and the most arguments of a head or a literal.
pub(crate) const LONGEST_CLAUSE: usize = 500;

/// A rule or the goal.
struct Clause<'a> {
    head: Vec<&'a Output>,
    body: &'a [Literal],
    span: &'a Span,
}

/// Checks that every call is defined, every variable bound and every recursion allowed.
///
/// # Errors
/// Every fault found, one at least, in written order.
pub fn check(query: &Query) -> Result<(), Vec<Diagnostic>> {
    let dependencies = Dependencies::of(&query.rules);
    let mut errors = Vec::new();
    for clause in clauses(query) {
        if length(clause.body).max(clause.head.len()) > LONGEST_CLAUSE {
            let message = format!(
                "this clause has more than {LONGEST_CLAUSE} literals, or a list of as many arguments"
            );
            errors.push(
                Diagnostic::new(message, clause.span)
                    .with_hint("move a part of it into a rule of its own"),
            );
            continue;
        }
        calls::check_defined(&clause, &dependencies, &query.prefixes, &mut errors);
        safety::check(&clause, &mut errors);
        for literal in clause.body {
            literal.walk(&mut |literal| {
                if let Literal::Builtin(call) = literal {
                    errors.extend(builtins::check(call).err());
                }
            });
        }
    }
    calls::check_heads(query, &mut errors);
    calls::check_recursion(&dependencies, &query.prefixes, &mut errors);
    check_columns(query, &mut errors);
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
        warnings.extend(suspects.map(|variable| {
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

/// The literals in `body`, or the arguments of its widest atom if those are more.
pub(crate) fn length(body: &[Literal]) -> usize {
    let mut literals = 0;
    body.iter().for_each(|literal| literal.walk(&mut |_| literals += 1));
    body.iter().flat_map(Literal::atoms).map(|atom| atom.args.len()).fold(literals, usize::max)
}
