//! The statements that a pattern can match, for `spareval` to evaluate all of it on.

use qel_model::{Arg, Atom, Goal, Predicate, Query, Rule, Variable};
use spargebra::algebra::{GraphPattern, PropertyPathExpression as Path};

use super::block::Block;
use super::graph::{ActiveGraph, one_of};
use super::{Lowerer, NOTHING, nested_patterns};
use crate::split::expressions;

/// Each of these patterns gets a rule that holds them all.
const MOST_JOINED: usize = 16;

impl Lowerer<'_> {
    /// The query for rows of subject, property, object and graph. [`NOTHING`] is the default
    /// graph, and the first three cells of a row that only says that a graph exists.
    pub(crate) fn statements(mut self, pattern: &GraphPattern, whole_default_graph: bool) -> Query {
        let needed = self.names.predicate("needed");
        self.rules.push(Rule::without_rows(needed.clone(), 4));
        if whole_default_graph {
            self.need_property(&needed, None);
        }
        self.need(&needed, pattern);
        let columns = ["S", "P", "O", "G"].map(Variable::new);
        Query::new(
            self.rules,
            Goal::select(columns.clone(), vec![Atom::new(needed, columns).into()]),
        )
    }

    fn need(&mut self, needed: &Predicate, pattern: &GraphPattern) {
        match pattern {
            GraphPattern::Bgp { patterns } => {
                // Only a triple that is part of a match of the patterns around it can matter.
                for patterns in patterns.chunks(MOST_JOINED) {
                    let mut block = self.triples(patterns);
                    for triple in patterns {
                        let args =
                            [&triple.subject, &triple.predicate.clone().into(), &triple.object]
                                .map(|term| self.arg(&mut block, term));
                        self.need_match(needed, args, block.clone());
                    }
                }
            }
            GraphPattern::Path { path, .. } => self.need_path(needed, path),
            GraphPattern::Graph { name, inner } => {
                let (nothing, graph) = (Arg::from(NOTHING), Variable::new("G"));
                let exists = match self.dataset {
                    Some(dataset) => one_of(&graph, &dataset.named),
                    None => Atom::new(
                        Predicate::Quad,
                        [Arg::Any, Arg::Any, Arg::Any, graph.clone().into()],
                    )
                    .into(),
                };
                self.rules.push(Rule::new(
                    needed.clone(),
                    [nothing.clone(), nothing.clone(), nothing, graph.into()],
                    vec![exists],
                ));
                let outer = std::mem::replace(&mut self.graph, ActiveGraph::of(name));
                self.need(needed, inner);
                self.graph = outer;
            }
            GraphPattern::Service { .. } => {}
            _ => children(pattern).into_iter().for_each(|child| self.need(needed, child)),
        }
    }

    fn need_path(&mut self, needed: &Predicate, path: &Path) {
        match path {
            Path::NamedNode(property) => self.need_property(needed, Some(property.clone().into())),
            Path::Reverse(path) | Path::OneOrMore(path) => self.need_path(needed, path),
            Path::Sequence(first, second) | Path::Alternative(first, second) => {
                [first, second].into_iter().for_each(|path| self.need_path(needed, path))
            }
            Path::NegatedPropertySet(_) => self.need_property(needed, None),
            Path::ZeroOrMore(path) | Path::ZeroOrOne(path) => {
                self.need_path(needed, path);
                self.need_property(needed, None);
            }
        }
    }

    /// Needs every triple with `property`, or with any.
    fn need_property(&mut self, needed: &Predicate, property: Option<Arg>) {
        let [subject, any, object] = ["S", "P", "O"].map(|name| Arg::from(self.variable(name)));
        let (triple, mut block) = ([subject, property.unwrap_or(any), object], Block::default());
        self.add_triple(&mut block, triple.clone());
        self.need_match(needed, triple, block);
    }

    fn need_match(&mut self, needed: &Predicate, triple: [Arg; 3], mut block: Block) {
        let graph = if matches!(self.graph, ActiveGraph::Default) {
            NOTHING.into()
        } else {
            self.named_graph(&mut block)
        };
        self.rules.push(Rule::new(needed.clone(), triple.into_iter().chain([graph]), block.body));
    }
}

/// Visits `pattern` and every pattern inside it.
pub(crate) fn walk<'p>(pattern: &'p GraphPattern, visit: &mut impl FnMut(&'p GraphPattern)) {
    visit(pattern);
    children(pattern).into_iter().for_each(|child| walk(child, visit));
}

fn children(pattern: &GraphPattern) -> Vec<&GraphPattern> {
    let nested = expressions(pattern).into_iter().flat_map(nested_patterns);
    inner_patterns(pattern).into_iter().chain(nested).collect()
}

/// The patterns that the outermost operator of `pattern` works on.
pub(crate) fn inner_patterns(pattern: &GraphPattern) -> Vec<&GraphPattern> {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } => Vec::new(),
        Join { left, right }
        | LeftJoin { left, right, .. }
        | Lateral { left, right }
        | Union { left, right }
        | Minus { left, right } => vec![left, right],
        Filter { inner, .. }
        | Graph { inner, .. }
        | Extend { inner, .. }
        | OrderBy { inner, .. }
        | Project { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. }
        | Group { inner, .. }
        | Service { inner, .. } => vec![inner],
    }
}
