//! Reads QEL-1's query by example: a graph that looks like its answer, with variables for nodes.

use std::collections::HashSet;

use qel_model::oxrdf::vocab::rdfs;
use qel_model::{Atom, Diagnostic, Goal, Limit, Literal, Output, Predicate, Query, Rule, Variable};

use super::Result;
use super::clauses::VARIABLES;
use super::graph::{Node, Statement};
use super::literals::BODY;
use super::terms::{Reader, written_name};
use crate::words::{self};

impl<'a> Reader<'a> {
    pub(super) fn is_example(&self, query: Node<'a>) -> bool {
        query.is_a("QEL1Query") && query.all(&BODY).next().is_none()
    }

    /// The one example, or the union of several: QEL-1 has no other way to say "or".
    pub(super) fn examples(&self) -> Result<Query> {
        let patterns = self.patterns()?;
        let [first, others @ ..] = self.queries.as_slice() else {
            unreachable!("the caller found a query")
        };
        if others.is_empty() {
            return Ok(Query::new(Vec::new(), self.example(*first, patterns)?));
        }
        let labels = |query: Node<'a>| query.all(&VARIABLES).map(written_name).collect::<Vec<_>>();
        if let Some(odd) = others.iter().find(|&&other| labels(other) != labels(*first)) {
            return Err(odd.error("a second query: a file holds only one").with_hint(
                "examples are alternatives of one query if their variables have the same labels",
            ));
        }
        let (predicate, mut rules) = (Predicate::named("example"), Vec::new());
        for &query in &self.queries {
            let variables = query.all(&VARIABLES).filter_map(|node| self.variable(node.term));
            let goal = self.example(query, connected(variables.collect(), &patterns))?;
            let head: Vec<Output> = goal.outputs().cloned().collect();
            rules.push(Rule::new(predicate.clone(), head, goal.body).at(goal.span));
        }
        if let Some(stray) =
            patterns.iter().find(|it| !rules.iter().any(|rule| rule.body.contains(it)))
        {
            let span = &stray.atoms()[0].span;
            return Err(Diagnostic::new("this statement belongs to none of the examples", span));
        }
        let columns: Vec<_> = rules[0].head.iter().filter_map(Output::variable).cloned().collect();
        let goal = Goal::select(columns.clone(), vec![Atom::new(predicate, columns).into()]);
        Ok(Query::new(rules, goal))
    }

    fn example(&self, query: Node<'a>, body: Vec<Literal>) -> Result<Goal> {
        query.only(&[&VARIABLES[..], &["hasResultType"]].concat())?;
        if body.is_empty() {
            return Err(query.error("this query says nothing about its variables"));
        }
        let mut goal = match self.columns(query)? {
            Some(columns) => Goal::new(columns, body),
            None => words::select_all(body),
        };
        goal.span = query.span().clone();
        Ok(goal)
    }

    /// Every statement that is not about the query itself.
    fn patterns(&self) -> Result<Vec<Literal>> {
        let is_declaration = |statement: &Statement| {
            let is_name = statement.property == rdfs::LABEL
                && statement.object.is_literal()
                && self.graph.subject(statement).is_a("Variable");
            is_name
                || statement.class() == Some("Variable")
                || self.is_annotation(statement)
                || self.queries.iter().any(|query| *query.term == statement.subject)
        };
        let mut patterns = Vec::new();
        for statement in self.graph.statements.iter().filter(|it| !is_declaration(it)) {
            statement.span.check(Limit::Clause, patterns.len() + 1)?;
            let property = statement.property.clone().into();
            let property = self.variable(&property).map_or(property.into(), qel_model::Arg::from);
            let subject = self.arg(self.graph.subject(statement))?;
            let object = self.arg(self.graph.object(statement))?;
            patterns
                .push(Atom::triple(subject, property, object).at(statement.span.clone()).into());
        }
        Ok(patterns)
    }
}

/// The patterns that shared variables link to `reached`.
fn connected(mut reached: HashSet<Variable>, patterns: &[Literal]) -> Vec<Literal> {
    loop {
        let touches =
            |pattern: &&Literal| pattern.variables().iter().any(|it| reached.contains(it));
        let linked: Vec<_> = patterns.iter().filter(touches).collect();
        let known = reached.len();
        reached.extend(linked.iter().flat_map(|pattern| pattern.variables()).cloned());
        if reached.len() == known {
            return linked.into_iter().cloned().collect();
        }
    }
}
