//! From SPARQL's algebra to rules.
//!
//! Rules derive sets, and SPARQL has bags. So a pattern keeps every variable that tells two of its
//! solutions apart, also those that SPARQL has projected away, and a union adds the number of its
//! branch. Each different binding of a body's variables then stands for exactly one solution.
//!
//! ```text
//! SELECT ?n { { ?x rdfs:label ?n } UNION { ?x foaf:name ?n } }
//!
//! union(N, X, 0) :- rdfs:label(X, N) .
//! union(N, X, 1) :- foaf:name(X, N) .
//! ?(N) :- union(N, X, Copy) keep duplicates .
//! ```

mod block;
mod correlate;
mod expression;
mod filter;
mod goal;
mod graph;
mod group;
mod implied;
mod path;
mod select;
mod service;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use qel_model::oxrdf::{self, NamedNode, Term};
use qel_model::{
    Arg, Atom, Diagnostic, Goal, Literal, Output, Predicate, Query, RowBatch, Rule, Span, Table,
    Variable,
};
use qel_rules::Names;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::GroundTerm;

use self::block::{Binding, Block};
use self::graph::ActiveGraph;
use crate::{Dataset, Form, Lowered, Service};

pub(crate) struct Lowerer<'a> {
    dataset: Option<&'a Dataset>,
    base: Option<&'a str>,
    names: Names,
    rules: Vec<Rule>,
    services: Vec<Service>,
    /// The first function that qel lacks, and its number of arguments.
    unknown_function: Option<(NamedNode, usize)>,
    graph: ActiveGraph,
    /// Inside an `EXISTS` or a `LATERAL` that substitutes values, a block that gives them. Each leaf is joined with it.
    outer: Option<Block>,
    /// Whether it matters how often a solution occurs.
    counts: bool,
    /// The variables that were used where a pattern does not bind them, and that `EXISTS` would fill in from outside.
    free: BTreeSet<String>,
    /// The predicate for a default graph that is not one graph or all.
    default_graph: Option<Predicate>,
}

impl<'a> Lowerer<'a> {
    pub(crate) fn new(dataset: Option<&'a Dataset>, base: Option<&'a str>, rules: &[Rule]) -> Self {
        let given = Query::new(rules.to_vec(), Goal::new(Vec::new(), Vec::new()));
        Self {
            dataset,
            base,
            services: Vec::new(),
            unknown_function: None,
            outer: None,
            names: Names::of(&given),
            rules: given.rules,
            graph: ActiveGraph::Default,
            counts: true,
            free: BTreeSet::new(),
            default_graph: None,
        }
    }

    /// The query of `goal` and all rules.
    pub(crate) fn finish(self, goal: Goal, form: Form, output: crate::Output) -> Lowered {
        let unknown_function = self.unknown_function.map(|(iri, count)| {
            let noun = if count == 1 { "argument" } else { "arguments" };
            Diagnostic::new(
                format!("there is no function {iri} of {count} {noun}"),
                &Span::default(),
            )
            .with_hint("qel has the functions of SPARQL 1.1, and casts to the types of XSD")
        });
        let (query, has_dataset) = (Query::new(self.rules, goal), self.dataset.is_some());
        Lowered { query, form, output, services: self.services, has_dataset, unknown_function }
    }

    fn pattern(&mut self, pattern: &GraphPattern) -> Block {
        match pattern {
            GraphPattern::Bgp { patterns } if patterns.is_empty() => self.unit(),
            GraphPattern::Bgp { patterns } => {
                let block = self.triples(patterns);
                self.with_outer_variables(block)
            }
            GraphPattern::Path { subject, path, object } => {
                self.path_pattern(subject, path, object, None)
            }
            GraphPattern::Join { left, right } => self.joined(left, right),
            GraphPattern::LeftJoin { left, right, expression } => {
                let (outer, inner) = (self.pattern(left), self.pattern(right));
                self.optional(outer, inner, expression.as_ref())
            }
            GraphPattern::Lateral { left, right } => self.lateral(left, right),
            GraphPattern::Minus { left, right } => self.minus(left, right),
            GraphPattern::Filter { expr, inner } => self.filtered(inner, expr),
            GraphPattern::Union { .. } => {
                let branches = branches(pattern).into_iter().map(|it| self.pattern(it)).collect();
                self.union(branches)
            }
            GraphPattern::Graph { name, inner } => self.in_graph(name, inner),
            GraphPattern::Extend { inner, variable, expression } => {
                self.extend(inner, variable, expression)
            }
            GraphPattern::Values { variables, bindings } => self.values(variables, bindings),
            GraphPattern::Group { inner, variables, aggregates } => {
                self.group(inner, variables, aggregates)
            }
            GraphPattern::Service { name, inner, silent } => self.service(name, inner, *silent),
            GraphPattern::Project { .. }
            | GraphPattern::Distinct { .. }
            | GraphPattern::Reduced { .. }
            | GraphPattern::OrderBy { .. }
            | GraphPattern::Slice { .. } => self.subquery(pattern),
        }
    }

    /// A path is lowered after its partner, which may spare it a list of all nodes.
    fn joined(&mut self, left: &GraphPattern, right: &GraphPattern) -> Block {
        if let (union @ GraphPattern::Union { .. }, other)
        | (other, union @ GraphPattern::Union { .. }) = (left, right)
            && !matches!(other, GraphPattern::Path { .. })
        {
            let other = self.pattern(other);
            let branches = branches(union).into_iter().map(|it| self.pattern(it)).collect();
            return self.join_union(other, branches);
        }
        let is_path = |pattern: &GraphPattern| matches!(pattern, GraphPattern::Path { .. });
        let (first, second) =
            if is_path(left) && !is_path(right) { (right, left) } else { (left, right) };
        let first = self.pattern(first);
        let second = match second {
            GraphPattern::Path { subject, path, object } => {
                self.path_pattern(subject, path, object, Some(&first))
            }
            _ => self.pattern(second),
        };
        self.join(first, second)
    }

    /// The one empty solution: for each graph inside `GRAPH`, and for each substitution of outer values.
    fn unit(&mut self) -> Block {
        let block = self.graph_exists();
        self.with_outer_variables(block)
    }

    fn extend(
        &mut self,
        inner: &GraphPattern,
        target: &oxrdf::Variable,
        expression: &Expression,
    ) -> Block {
        let block = self.assignments(inner, target, expression);
        self.seal_if_volatile(block)
    }

    /// A run of `BIND`s. They stay in one body, so that `BNODE` gives them the same nodes.
    fn assignments(
        &mut self,
        inner: &GraphPattern,
        target: &oxrdf::Variable,
        expression: &Expression,
    ) -> Block {
        let mut block = match inner {
            GraphPattern::Extend { inner, variable, expression } => {
                self.assignments(inner, variable, expression)
            }
            _ => self.pattern(inner),
        };
        let value = self.expression(expression, &mut block);
        let binding = self.assign(&mut block, target.as_str(), value);
        block.bindings.insert(target.as_str().to_owned(), binding);
        block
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
        let (block, unit) = (
            Block { body: vec![literal], bindings: BTreeMap::from_iter(named), order: Vec::new() },
            self.unit(),
        );
        self.join(unit, block)
    }

    /// Drops the rules and services after the first so many, which were lowered on trial.
    fn forget_since(&mut self, rules: usize, services: usize) {
        let is_kept = |predicate: &Predicate| {
            self.rules[..rules].iter().any(|rule| rule.predicate == *predicate)
        };
        self.default_graph = self.default_graph.clone().filter(is_kept);
        self.rules.truncate(rules);
        self.services.truncate(services);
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

/// An expression that is always an error.
pub(crate) fn unbound() -> qel_model::Expression {
    // Lowered variables start with a letter, so nothing binds this one.
    qel_model::Expression::Variable(Variable::new("_Unbound"))
}

pub(crate) fn number(index: usize) -> Term {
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
