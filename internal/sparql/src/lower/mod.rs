//! From SPARQL's algebra to rules.
//!
//! Rules derive sets, and SPARQL has bags. So a pattern keeps every variable that tells two of its
//! solutions apart, also those that SPARQL has projected away, and a union adds the number of its
//! branch. Each different binding of a body's variables then stands for exactly one solution.
//!
//! A method returns `None` for what has no counterpart, and its caller leaves that to `spareval`.

mod block;
mod correlate;
mod expression;
mod goal;
mod graph;
mod group;
mod path;
mod statements;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_model::oxrdf::{self, NamedNodeRef, Term};
use qel_model::{
    Arg, Atom, Goal, Literal, Output, Predicate, Query, RowBatch, Rule, Table, Variable,
};
use qel_rules::Names;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::GroundTerm;

use self::block::{Binding, Block};
pub(crate) use self::expression::{nested_patterns, operands};
use self::graph::ActiveGraph;
pub(crate) use self::statements::{inner_patterns, walk};
use crate::Dataset;

/// The columns of a graph.
pub(crate) const TRIPLE_COLUMNS: [&str; 3] = ["subject", "predicate", "object"];

/// Stands for "unbound" where null would not do, because it has to be joined on.
pub(crate) const NOTHING: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.edutella.org/qel#nothing");

pub(crate) struct Lowerer<'a> {
    dataset: Option<&'a Dataset>,
    names: Names,
    rules: Vec<Rule>,
    graph: ActiveGraph,
    /// Whether it matters how often a solution occurs.
    counts: bool,
    /// The variables that were used where a pattern does not bind them, and that `EXISTS` would fill in from outside.
    free: BTreeSet<String>,
    /// The predicate for a default graph that is not one graph or all.
    default_graph: Option<Predicate>,
}

impl<'a> Lowerer<'a> {
    pub(crate) fn new(dataset: Option<&'a Dataset>, rules: &[Rule]) -> Self {
        let given = Query::new(rules.to_vec(), Goal::new(Vec::new(), Vec::new()));
        Self {
            dataset,
            names: Names::of(&given),
            rules: given.rules,
            graph: ActiveGraph::Default,
            counts: true,
            free: BTreeSet::new(),
            default_graph: None,
        }
    }

    fn pattern(&mut self, pattern: &GraphPattern) -> Option<Block> {
        if !self.graph.allows(pattern) {
            return None;
        }
        match pattern {
            GraphPattern::Bgp { patterns } => Some(self.triples(patterns)),
            GraphPattern::Path { subject, path, object } => {
                self.path_pattern(subject, path, object)
            }
            GraphPattern::Join { left, right } => {
                let (left, right) = (self.pattern(left)?, self.pattern(right)?);
                Some(self.join(left, right))
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                self.optional(left, right, expression.as_ref())
            }
            GraphPattern::Minus { left, right } => self.minus(left, right),
            GraphPattern::Filter { expr, inner } => {
                let inner = self.pattern(inner)?;
                self.filter(inner, expr)
            }
            GraphPattern::Union { .. } => {
                let branches = branches(pattern)
                    .into_iter()
                    .map(|branch| self.pattern(branch))
                    .collect::<Option<_>>()?;
                Some(self.union(branches))
            }
            GraphPattern::Graph { name, inner } => self.in_graph(name, inner),
            GraphPattern::Extend { inner, variable, expression } => {
                self.extend(inner, variable, expression)
            }
            GraphPattern::Values { variables, bindings } => Some(self.values(variables, bindings)),
            GraphPattern::Project { inner, variables } => {
                let mut block = self.pattern(inner)?;
                let hidden = block.bindings.extract_if(.., |name, _| {
                    variables.iter().all(|variable| variable.as_str() != name)
                });
                self.free.extend(hidden.map(|(name, _)| name));
                Some(block)
            }
            GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } => {
                self.counting(false, |this| {
                    let inner = this.pattern(inner)?;
                    Some(this.seal(inner, "distinct"))
                })
            }
            GraphPattern::Group { inner, variables, aggregates } => {
                self.group(inner, variables, aggregates)
            }
            _ => None,
        }
    }

    fn extend(
        &mut self,
        inner: &GraphPattern,
        target: &oxrdf::Variable,
        expression: &Expression,
    ) -> Option<Block> {
        let mut block = self.pattern(inner)?;
        let value = self.expression(expression, &block)?;
        let binding = self.assign(&mut block, target.as_str(), value);
        block.bindings.insert(target.as_str().to_owned(), binding);
        Some(block)
    }

    fn values(&mut self, variables: &[oxrdf::Variable], rows: &[Vec<Option<GroundTerm>>]) -> Block {
        let rows: Vec<Vec<_>> = rows
            .iter()
            .map(|row| row.iter().map(|cell| cell.clone().map(Term::from)).collect())
            .collect();
        let is_certain = |column: usize| rows.iter().all(|row| row[column].is_some());
        let named = variables.iter().enumerate().map(|(column, name)| {
            (
                name.as_str().to_owned(),
                Binding { variable: self.variable(name.as_str()), certain: is_certain(column) },
            )
        });
        let named: Vec<_> = named.collect();
        let mut columns: Vec<_> =
            named.iter().map(|(_, binding)| binding.variable.clone()).collect();
        let repeats =
            self.counts && rows.iter().collect::<std::collections::HashSet<_>>().len() < rows.len();
        let is_numbered = repeats || columns.is_empty();
        columns.extend(is_numbered.then(|| self.variable("row")));
        let numbered = rows.iter().enumerate().map(|(index, row)| {
            row.iter().cloned().chain(is_numbered.then(|| Some(number(index)))).collect::<Vec<_>>()
        });

        let literal = if (0..variables.len()).all(is_certain) {
            table(columns, numbered)
        } else {
            let predicate = self.names.predicate("values");
            let fact = |row: Vec<Option<Term>>| {
                Rule::new(
                    predicate.clone(),
                    row.into_iter().map(|cell| cell.map_or(Output::Null, Output::from)),
                    Vec::new(),
                )
            };
            self.rules.extend(numbered.map(fact));
            Atom::new(predicate, columns).into()
        };
        Block { body: vec![literal], bindings: BTreeMap::from_iter(named) }
    }

    fn counting<T>(&mut self, counts: bool, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.counts, counts);
        let result = lower(self);
        self.counts = outer;
        result
    }

    /// A new variable named after `name`, with the capital that QEL's have.
    fn variable(&mut self, name: &str) -> Variable {
        let mut letters = name.chars().skip_while(|c| !c.is_ascii_alphabetic());
        let first = letters.next().map_or('V', |first| first.to_ascii_uppercase());
        self.names.variable(&std::iter::once(first).chain(letters.take(24)).collect::<String>())
    }

    /// Adds the rule `stem(head) :- body`, and returns its call with the same arguments.
    fn define(&mut self, stem: &str, head: Vec<Variable>, body: Vec<Literal>) -> Atom {
        let predicate = self.names.predicate(stem);
        self.rules.push(Rule::new(predicate.clone(), head.clone(), body));
        Atom::new(predicate, head)
    }
}

fn branches(pattern: &GraphPattern) -> Vec<&GraphPattern> {
    match pattern {
        GraphPattern::Union { left, right } => [branches(left), branches(right)].concat(),
        _ => vec![pattern],
    }
}

fn number(index: usize) -> Term {
    oxrdf::Literal::from(index as u64).into()
}

fn table(variables: Vec<Variable>, rows: impl IntoIterator<Item = Vec<Option<Term>>>) -> Literal {
    let mut batch = RowBatch::new(variables.len());
    rows.into_iter()
        .for_each(|row| batch.push_terms(row.iter().map(|cell| cell.as_ref().map(Term::as_ref))));
    Literal::Table(Table { variables, rows: Arc::new(batch) })
}

/// `arg` as SPARQL means it: a blank node is a variable that cannot be selected.
fn term_arg(
    term: &spargebra::term::TermPattern,
    mut variable: impl FnMut(String) -> Variable,
) -> Arg {
    use spargebra::term::TermPattern;
    match term {
        TermPattern::NamedNode(iri) => iri.clone().into(),
        TermPattern::Literal(literal) => literal.clone().into(),
        TermPattern::BlankNode(node) => {
            variable(format!("{}{}", block::UNNAMED, node.as_str())).into()
        }
        TermPattern::Variable(name) => variable(name.as_str().to_owned()).into(),
    }
}
