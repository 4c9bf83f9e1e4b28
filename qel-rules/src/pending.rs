//! Lets a query see changes that its store has not applied yet.
//!
//! After `DELETE DATA { :a :p 1 } ; INSERT DATA { :a :p 2 }`, the query `?- :p(:a, X) .` becomes:
//!
//! ```text
//! deleted(:a, :p, 1) .
//! inserted(:a, :p, 2) .
//! current(:a, :p, O) :- qel:s(:a, :p, O), not deleted(:a, :p, O) .
//! current(:a, :p, O) :- inserted(:a, :p, O) .
//! ?- current(:a, :p, X) .
//! ```
//!
//! A pattern that matches no change stays as it is, and can still be pushed to the store.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Atom, Literal, Predicate, Query, RowBatch, Rule, Table, Variable, vocab};

use crate::{Names, normalize};

type Triple = [Term; 3];

/// The net effect of deletions and insertions, in their order. A statement is a subject, a
/// property, an object and perhaps a graph, as in a backend's write.
#[derive(Debug, Default)]
pub struct PendingChanges {
    triples: HashMap<Triple, TripleChange>,
}

#[derive(Debug, Default)]
struct TripleChange {
    is_deleted_everywhere: bool,
    deleted_from: HashSet<Term>,
    inserted_into: HashSet<Term>,
}

impl PendingChanges {
    /// Removes a statement. Without a graph, it is removed from every graph.
    pub fn delete(&mut self, statement: &[Term]) {
        let Some((triple, graph)) = statement.split_first_chunk() else { return };
        let change = self.triples.entry(triple.clone()).or_default();
        match graph.first() {
            Some(graph) => {
                change.inserted_into.remove(graph);
                change.deleted_from.insert(graph.clone());
            }
            None => *change = TripleChange { is_deleted_everywhere: true, ..Default::default() },
        }
    }

    /// Adds a statement. Without a graph, it goes to `qel:defaultSource`.
    pub fn insert(&mut self, statement: &[Term]) {
        let Some((triple, graph)) = statement.split_first_chunk() else { return };
        let default = || NamedNode::new_unchecked(vocab::DEFAULT_GRAPH).into();
        let graph = graph.first().cloned().unwrap_or_else(default);
        self.triples.entry(triple.clone()).or_default().inserted_into.insert(graph);
    }

    /// `query`, with its triple and quad patterns matching the data as it will be.
    pub fn apply_to<'a>(&self, query: &'a Query) -> Cow<'a, Query> {
        if self.triples.is_empty() {
            return Cow::Borrowed(query);
        }
        let mut rewritten = normalize(query);
        let mut builder = RuleBuilder { names: Names::of(&rewritten), rules: Vec::new() };
        for literal in rewritten.bodies_mut().flatten() {
            literal.walk_mut(&mut |literal| {
                if let Literal::Atom(atom) | Literal::Optional(atom) = literal
                    && matches!(atom.predicate, Predicate::Triple | Predicate::Quad)
                    && let Some(current) = self.define_current(atom, &mut builder)
                {
                    atom.predicate = current;
                }
            });
        }
        if builder.rules.is_empty() {
            return Cow::Borrowed(query);
        }
        rewritten.rules.extend(builder.rules);
        Cow::Owned(rewritten)
    }

    /// A predicate for the matches of `pattern` after the changes, unless none of them matters.
    fn define_current(&self, pattern: &Atom, builder: &mut RuleBuilder) -> Option<Predicate> {
        let width = pattern.args.len();
        let (mut inserted, mut deleted_triples, mut deleted_quads) =
            (HashSet::new(), RowBatch::new(3), RowBatch::new(4));
        let fits = |arg: &Arg, term: &Term| arg.term().is_none_or(|constant| constant == term);
        let in_graph = |graph: &&Term| pattern.args.get(3).is_none_or(|arg| fits(arg, graph));
        for (triple @ [s, p, o], change) in &self.triples {
            if !pattern.args.iter().zip(triple).all(|(arg, term)| fits(arg, term)) {
                continue;
            }
            if change.is_deleted_everywhere {
                push(&mut deleted_triples, &[s, p, o]);
            }
            for graph in change.deleted_from.iter().filter(in_graph) {
                push(&mut deleted_quads, &[s, p, o, graph]);
            }
            let graphs = change.inserted_into.iter().filter(in_graph);
            inserted.extend(graphs.map(|graph| [s, p, o, graph][..width].to_vec()));
        }
        if inserted.is_empty() && deleted_triples.is_empty() && deleted_quads.is_empty() {
            return None;
        }

        let arg = |(position, name): (usize, &str)| match pattern.args.get(position) {
            Some(constant @ Arg::Term(_)) => constant.clone(),
            _ => Variable::new(name).into(),
        };
        let args: Vec<_> = COLUMNS.into_iter().enumerate().map(arg).collect();
        let head = &args[..width];
        // A triple that is deleted from one graph stays if another has it.
        let stored = if deleted_quads.is_empty() {
            Atom::new(pattern.predicate.clone(), head.to_vec())
        } else {
            Atom::new(Predicate::Quad, args.clone())
        };
        let mut kept = vec![stored.at(pattern.span.clone()).into()];
        for deleted in [deleted_triples, deleted_quads].into_iter().filter(|it| !it.is_empty()) {
            kept.push(Literal::Not(vec![builder.call_table("deleted", deleted, &args)]));
        }
        let current = builder.names.predicate("current");
        builder.rules.push(Rule::new(current.clone(), head.to_vec(), kept));
        if !inserted.is_empty() {
            let mut rows = RowBatch::new(width);
            inserted.iter().for_each(|statement| push(&mut rows, statement));
            let added = builder.call_table("inserted", rows, &args);
            builder.rules.push(Rule::new(current.clone(), head.to_vec(), vec![added]));
        }
        Some(current)
    }
}

const COLUMNS: [&str; 4] = ["S", "P", "O", "G"];

struct RuleBuilder {
    names: Names,
    rules: Vec<Rule>,
}

impl RuleBuilder {
    /// Defines a predicate that holds `rows`, and calls it with as many of `args` as it takes.
    fn call_table(&mut self, stem: &str, rows: RowBatch, args: &[Arg]) -> Literal {
        let (predicate, width) = (self.names.predicate(stem), rows.width());
        let variables: Vec<_> = COLUMNS[..width].iter().map(|name| Variable::new(*name)).collect();
        let table = Table { variables: variables.clone(), rows: Arc::new(rows) };
        self.rules.push(Rule::new(predicate.clone(), variables, vec![Literal::Table(table)]));
        Atom::new(predicate, args[..width].to_vec()).into()
    }
}

fn push(rows: &mut RowBatch, statement: &[&Term]) {
    rows.push_terms(statement.iter().map(|term| Some(term.as_ref())));
}
