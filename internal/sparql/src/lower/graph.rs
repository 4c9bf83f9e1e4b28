//! Triple patterns, and the graph that they are matched in.

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Atom, Literal, Predicate, Rule, Variable, vocab};
use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::block::{Binding, Block};
use super::{Lowerer, table, term_arg};

/// The name under which blocks inside `GRAPH ?g` share the graph.
pub(super) const GRAPH: &str = "##graph";

#[derive(Clone)]
pub(super) enum ActiveGraph {
    Default,
    Named(NamedNode),
    /// Each named graph in turn.
    Each,
}

impl ActiveGraph {
    fn of(name: &NamedNodePattern) -> Self {
        match name {
            NamedNodePattern::NamedNode(name) => Self::Named(name.clone()),
            NamedNodePattern::Variable(_) => Self::Each,
        }
    }
}

impl Lowerer<'_> {
    pub(super) fn triples(&mut self, patterns: &[TriplePattern]) -> Block {
        let mut block = Block::default();
        for TriplePattern { subject, predicate, object } in patterns {
            let args =
                [subject, &predicate.clone().into(), object].map(|term| self.arg(&mut block, term));
            self.add_triple(&mut block, args);
        }
        block
    }

    pub(super) fn arg(&mut self, block: &mut Block, term: &TermPattern) -> Arg {
        term_arg(term, |name| self.bind(block, name))
    }

    /// The variable for `name` in `block`, which the caller is about to use in an atom.
    pub(super) fn bind(&mut self, block: &mut Block, name: String) -> Variable {
        let stem =
            if name.starts_with(super::block::UNNAMED) && name != GRAPH { "node" } else { &name };
        let new = |variable| Binding { variable, certain: true };
        let binding =
            block.bindings.get(&name).cloned().unwrap_or_else(|| new(self.variable(stem)));
        block.bindings.entry(name).or_insert(binding).variable.clone()
    }

    /// Adds the literals that match a triple in the active graph, the triple's own last.
    pub(super) fn add_triple(&mut self, block: &mut Block, [subject, property, object]: [Arg; 3]) {
        let graph = match (self.graph.clone(), self.dataset.map(|dataset| &dataset.default[..])) {
            (ActiveGraph::Default, None) => {
                let atom = match property {
                    // As a predicate, so that rules can extend it.
                    Arg::Term(Term::NamedNode(iri)) if !iri.as_str().starts_with(vocab::QEL) => {
                        Atom::new(Predicate::Iri(iri), [subject, object])
                    }
                    property => Atom::triple(subject, property, object),
                };
                return block.body.push(atom.into());
            }
            (ActiveGraph::Default, Some([only])) => only.clone().into(),
            (ActiveGraph::Default, Some(graphs)) => {
                return block
                    .body
                    .push(Atom::new(self.merged(graphs), [subject, property, object]).into());
            }
            _ => self.named_graph(block),
        };
        block.body.push(Atom::new(Predicate::Quad, [subject, property, object, graph]).into());
    }

    /// The active named graph, which `block` is made to find among those of the dataset.
    pub(super) fn named_graph(&mut self, block: &mut Block) -> Arg {
        let is_listed = |name| self.dataset.is_none_or(|dataset| dataset.named.contains(name));
        let listed = match (&self.graph, self.dataset) {
            (ActiveGraph::Named(name), _) if is_listed(name) => return name.clone().into(),
            (ActiveGraph::Named(name), _) => {
                // The dataset lacks it, so nothing matches.
                block.body.push(Literal::Not(Vec::new()));
                return name.clone().into();
            }
            (_, dataset) => dataset.map(|dataset| &dataset.named[..]),
        };
        let is_new = !block.bindings.contains_key(GRAPH);
        let graph = self.bind(block, GRAPH.to_owned());
        block.body.extend(listed.filter(|_| is_new).map(|names| one_of(&graph, names)));
        graph.into()
    }

    pub(super) fn in_graph(&mut self, name: &NamedNodePattern, inner: &GraphPattern) -> Block {
        // The graph around this one is set aside, and joined again afterwards.
        let around = std::mem::replace(&mut self.graph, ActiveGraph::of(name));
        let outer = self.outer.clone();
        self.outer.iter_mut().for_each(|outer| _ = outer.bindings.remove(GRAPH));
        let mut block = self.pattern(inner);
        (self.graph, self.outer) = (around, outer);
        let graph = block.bindings.remove(GRAPH);
        if let (NamedNodePattern::Variable(name), Some(graph)) = (name, graph) {
            let bindings = [(name.as_str().to_owned(), graph)].into();
            block = self.join(block, Block { bindings, ..Block::default() });
        }
        let unit = self.unit();
        self.join(unit, block)
    }

    /// One solution for each graph that the active one may be.
    pub(super) fn graph_exists(&mut self) -> Block {
        let mut block = Block::default();
        if !matches!(self.graph, ActiveGraph::Default) {
            let graph = self.named_graph(&mut block);
            let any_triple = Atom::new(Predicate::Quad, [Arg::Any, Arg::Any, Arg::Any, graph]);
            // A dataset lists its graphs, even the empty ones.
            block.body.extend(self.dataset.is_none().then(|| any_triple.into()));
        }
        block
    }

    /// The predicate that holds each triple of `graphs` once.
    fn merged(&mut self, graphs: &[NamedNode]) -> Predicate {
        let define = || {
            let predicate = self.names.predicate("default_graph");
            let [subject, property, object, graph] = ["S", "P", "O", "G"].map(Variable::new);
            let quad = Atom::new(
                Predicate::Quad,
                [subject.clone(), property.clone(), object.clone(), graph.clone()],
            );
            self.rules.push(Rule::new(
                predicate.clone(),
                [subject, property, object],
                vec![one_of(&graph, graphs), quad.into()],
            ));
            predicate
        };
        self.default_graph.get_or_insert_with(define).clone()
    }
}

fn one_of(variable: &Variable, names: &[NamedNode]) -> Literal {
    table(vec![variable.clone()], names.iter().map(|name| vec![Some(name.clone().into())]))
}
