//! The part of the query model that QEL's written forms can express.

use std::borrow::Cow;
use std::collections::HashSet;

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{
    Arg, Atom, Diagnostic, Literal, Output, Predicate, Query, Rule, Span, Table, Variable,
};

/// Replaces each inline table with a call of a new predicate that has its rows as facts.
///
/// A table of `X` with the rows 1 and 2 becomes `t(X)`, beside `t(1) .` and `t(2) .`
pub(crate) fn with_tables_as_facts(query: &Query) -> Cow<'_, Query> {
    if !literals(query).iter().any(|literal| matches!(literal, Literal::Table(_))) {
        return Cow::Borrowed(query);
    }
    let taken: HashSet<_> = predicates(query).collect();
    let mut names =
        (1..).map(|n| Predicate::named(format!("rows{n}"))).filter(|it| !taken.contains(it));
    let mut rewritten = query.clone();
    let mut added = Vec::new();
    for literal in rewritten.bodies_mut().flatten() {
        literal.walk_mut(&mut |literal| {
            if let Literal::Table(table) = literal
                && let Some(predicate) = names.next()
            {
                added.extend(facts(&predicate, table));
                *literal = Atom::new(predicate, table.variables.clone()).into();
            }
        });
    }
    rewritten.rules.splice(0..0, added);
    Cow::Owned(rewritten)
}

/// Names the first construct that other languages bring and QEL has no spelling for.
pub(crate) fn check(query: &Query) -> Result<(), Diagnostic> {
    check_terms("QEL", query)?;
    check_distinct("QEL", query)
}

/// Says that `language` has no counterpart of `what`.
pub(crate) fn refusal(language: &str, what: &str, span: &Span) -> Diagnostic {
    Diagnostic::new(format!("{language} cannot express {what}"), span)
}

/// Refuses SPARQL's expressions, nulls in heads and blank nodes. The error names `language`.
pub(crate) fn check_terms(language: &str, query: &Query) -> Result<(), Diagnostic> {
    let refuse = |what: &str, span: &Span| Err(refusal(language, what, span));
    let goal = &query.goal;
    for literal in literals(query) {
        let span = literal.variables().first().map_or(&goal.span, |it| it.span().or(&goal.span));
        match literal {
            Literal::Condition(_) => return refuse("a SPARQL filter expression", span),
            Literal::Assign(variable, _) => {
                return refuse(&format!("the assignment of an expression to `{variable}`"), span);
            }
            _ => {}
        }
    }
    if query.rules.iter().any(|rule| rule.slice.is_some()) {
        return refuse("LIMIT or OFFSET in a subquery", &goal.span);
    }
    if query.rules.iter().any(|rule| !rule.extended_aggregates.is_empty()) {
        return refuse("GROUP_CONCAT, or a sum or mean of distinct values", &goal.span);
    }
    if outputs(query).any(|output| *output == Output::Null) {
        return refuse(
            "a null in a head, as in a union whose branches bind different variables",
            &goal.span,
        );
    }
    if let Some(blank) = constants(query).find(|term| term.is_blank_node()) {
        return refuse(&format!("the blank node `{blank}` as a constant"), &goal.span);
    }
    Ok(())
}

/// Refuses an answer that can hold a row twice. The error names `language`.
pub(crate) fn check_distinct(language: &str, query: &Query) -> Result<(), Diagnostic> {
    if keeps_duplicates(query) {
        return Err(refusal(language, "an answer that keeps duplicate rows", &query.goal.span)
            .with_hint("ask for distinct rows, or for every variable"));
    }
    Ok(())
}

/// Refuses aggregates, `order by`, `limit` and `offset`. The error names `language`.
pub(crate) fn check_plain_rows(language: &str, query: &Query) -> Result<(), Diagnostic> {
    let goal = &query.goal;
    let aggregating = query.rules.iter().find(|rule| rule.aggregates());
    let what = match aggregating {
        Some(rule) => return Err(refusal(language, "an aggregate", &rule.span)),
        None if goal.aggregates() => "an aggregate",
        None if !goal.order.is_empty() => "an order of the rows",
        None if goal.limit.is_some() || goal.offset > 0 => "a limit or an offset",
        None => return Ok(()),
    };
    Err(refusal(language, what, &goal.span))
}

/// Whether the answer can hold a row twice.
pub(crate) fn keeps_duplicates(query: &Query) -> bool {
    let goal = &query.goal;
    let returned: HashSet<_> = goal.outputs().filter_map(Output::variable).collect();
    let positive = goal.body.iter().filter(|literal| !matches!(literal, Literal::Not(_)));
    goal.keep_duplicates
        && !goal.aggregates()
        && positive.flat_map(Literal::variables).any(|variable| !returned.contains(variable))
}

/// The properties for which `ex:p(S, O)` matches more than `qel:s(S, ex:p, O)`.
pub(crate) fn extended_properties(query: &Query) -> HashSet<&NamedNode> {
    let extended = query.rules.iter().filter_map(|rule| match &rule.predicate {
        Predicate::Iri(iri) if rule.head.len() == 2 => Some(iri),
        _ => None,
    });
    extended.collect()
}

/// Every literal, those under a `not` included.
fn literals(query: &Query) -> Vec<&Literal> {
    let mut all = Vec::new();
    query.bodies().flatten().for_each(|literal| literal.walk(&mut |inner| all.push(inner)));
    all
}

/// The predicate of every head and call.
pub(crate) fn predicates(query: &Query) -> impl Iterator<Item = &Predicate> {
    let called = query.bodies().flatten().flat_map(Literal::atoms).map(|atom| &atom.predicate);
    query.rules.iter().map(|rule| &rule.predicate).chain(called)
}

/// Every occurrence of a variable.
pub(crate) fn variables(query: &Query) -> impl Iterator<Item = &Variable> {
    let in_bodies = query.bodies().flatten().flat_map(Literal::variables);
    outputs(query).filter_map(Output::variable).chain(in_bodies)
}

fn constants(query: &Query) -> impl Iterator<Item = &Term> {
    let in_heads = outputs(query).filter_map(|output| match output {
        Output::Arg(arg) => Some(arg),
        _ => None,
    });
    let in_bodies = literals(query).into_iter().flat_map(|literal| match literal {
        Literal::Atom(atom) | Literal::Optional(atom) => atom.args.iter().collect(),
        Literal::Builtin(call) => [call.left.args(), call.right.args()].concat(),
        _ => Vec::new(),
    });
    in_heads.chain(in_bodies).filter_map(Arg::term)
}

fn outputs(query: &Query) -> impl Iterator<Item = &Output> {
    query.rules.iter().flat_map(|rule| &rule.head).chain(query.goal.outputs())
}

fn facts(predicate: &Predicate, table: &Table) -> Vec<Rule> {
    if table.rows.is_empty() {
        return vec![Rule::without_rows(predicate.clone(), table.variables.len())];
    }
    let output = |cell: Option<Term>| cell.map_or(Output::Null, Output::from);
    let head = |row: qel_model::Row<'_>| row.to_terms().into_iter().map(output);
    table.rows.rows().map(|row| Rule::new(predicate.clone(), head(row), Vec::new())).collect()
}
