//! Property paths.
//!
//! ```text
//! ex:wheel ex:partOf* ?whole
//!
//! path(From, To) :- ex:partOf(From, To) .
//! path(Start, To) :- path(Start, From), ex:partOf(From, To) .
//! path2(From, To) :- path(From, To) .
//! path2(ex:wheel, ex:wheel) .
//! ... :- path2(ex:wheel, Whole) .
//! ```
//!
//! Inside `GRAPH ?g`, each such predicate has the graph for a third argument.

use qel_model::{Arg, Atom, Builtin, BuiltinCall, Literal, Predicate, Rule, Variable};
use qel_rules::Substitution;
use spargebra::algebra::PropertyPathExpression as Path;
use spargebra::term::TermPattern;

use super::Lowerer;
use super::block::Block;
use super::graph::{ActiveGraph, GRAPH};

/// The nodes that a path of length zero has to join to themselves.
#[derive(Clone, Copy)]
struct Starts<'s> {
    /// The ends of the whole path that are constants. They need not be in the graph.
    constants: &'s [Arg],
    /// A triple pattern beside the path, and its variable that is also an end of the path.
    neighbour: Option<&'s (Atom, Variable)>,
}

impl Lowerer<'_> {
    /// The pattern of a path, which will be joined with `beside`.
    pub(super) fn path_pattern(
        &mut self,
        subject: &TermPattern,
        path: &Path,
        object: &TermPattern,
        beside: Option<&Block>,
    ) -> Block {
        let mut block = Block::default();
        let ends = [subject, object].map(|term| self.arg(&mut block, term));
        let constants: Vec<_> = ends.iter().filter(|end| end.term().is_some()).cloned().collect();
        // Outside `GRAPH`, both patterns read the same graph.
        let is_outermost = matches!(path, Path::ZeroOrMore(_) | Path::ZeroOrOne(_));
        let beside = beside.filter(|_| is_outermost && matches!(self.graph, ActiveGraph::Default));
        let neighbour = beside.and_then(|beside| {
            block.shared(beside).iter().find_map(|name| triple_with(beside, name))
        });
        self.add_path(
            &mut block,
            path,
            ends,
            Starts { constants: &constants, neighbour: neighbour.as_ref() },
        );
        self.with_outer_variables(block)
    }

    /// Adds the literals that connect `from` to `to`.
    fn add_path(
        &mut self,
        block: &mut Block,
        path: &Path,
        [from, to]: [Arg; 2],
        starts: Starts<'_>,
    ) {
        match path {
            Path::NamedNode(property) => {
                self.add_triple(block, [from, property.clone().into(), to])
            }
            Path::Reverse(path) => self.add_path(block, path, [to, from], starts),
            Path::Sequence(first, second) => {
                let middle = Arg::from(self.variable("via"));
                self.add_path(block, first, [from, middle.clone()], starts);
                let is_last_step = matches!(**second, Path::ZeroOrMore(_) | Path::ZeroOrOne(_));
                let neighbour = match (block.body.last(), middle.variable(), &self.graph) {
                    (Some(Literal::Atom(atom)), Some(via), ActiveGraph::Default)
                        if is_last_step && is_node_of(atom, via) =>
                    {
                        Some((atom.clone(), via.clone()))
                    }
                    _ => None,
                };
                self.add_path(
                    block,
                    second,
                    [middle, to],
                    Starts { neighbour: neighbour.as_ref(), ..starts },
                );
            }
            Path::NegatedPropertySet(excluded) => {
                let property = self.variable("property");
                self.add_triple(block, [from, property.clone().into(), to]);
                let differs = |other| {
                    Literal::Not(vec![
                        BuiltinCall::new(Builtin::Equals, property.clone(), other).into(),
                    ])
                };
                block.body.extend(excluded.iter().cloned().map(differs));
            }
            Path::Alternative(..) => {
                let branches =
                    alternatives(path).into_iter().map(|path| self.between(path, starts)).collect();
                let mut union = self.union(branches);
                let graph = self.graph_argument(block).map(|graph| (GRAPH, graph));
                let mut ends = Substitution::default();
                for (name, end) in [("from", from), ("to", to)].into_iter().chain(graph) {
                    // The union has a new variable for each, so this never fails.
                    let _ = ends.unify(&end, &union.bindings[name].variable.clone().into());
                }
                union.substitute(&ends);
                block.body.extend(union.body);
            }
            Path::OneOrMore(step) | Path::ZeroOrMore(step) | Path::ZeroOrOne(step) => {
                let (repeats, inner) =
                    (!matches!(path, Path::ZeroOrOne(_)), Starts { neighbour: None, ..starts });
                let mut predicate = self.counting(false, |this| this.steps(step, repeats, inner));
                if !matches!(path, Path::OneOrMore(_)) {
                    predicate = self.or_empty(
                        predicate,
                        from.term().is_none() && to.term().is_none(),
                        starts,
                    );
                }
                let graph = self.graph_argument(block);
                block.body.push(Atom::new(predicate, [from, to].into_iter().chain(graph)).into());
            }
        }
    }

    /// `path` from the variable named `from` to the one named `to`.
    fn between(&mut self, path: &Path, starts: Starts<'_>) -> Block {
        let mut block = Block::default();
        let ends = ["from", "to"].map(|name| self.bind(&mut block, name.to_owned()).into());
        self.add_path(&mut block, path, ends, starts);
        block
    }

    /// The predicate for one `step`, or for any number of them.
    fn steps(&mut self, step: &Path, repeats: bool, starts: Starts<'_>) -> Predicate {
        let mut block = self.between(step, starts);
        let [from, to] = ["from", "to"].map(|name| block.bindings[name].variable.clone());
        let graph = self.graph_argument(&mut block).and_then(|graph| graph.variable().cloned());
        let ends = |from: &Variable, to: &Variable| {
            [from, to].into_iter().chain(&graph).cloned().collect::<Vec<_>>()
        };
        let mut body = block.body;
        if repeats && body.len() > 1 {
            body = vec![self.define("step", ends(&from, &to), body).into()];
        }
        let predicate = self.define("path", ends(&from, &to), body.clone()).predicate;
        if repeats {
            let start = self.variable("start");
            body.insert(0, Atom::new(predicate.clone(), ends(&start, &from)).into());
            self.rules.push(Rule::new(predicate.clone(), ends(&start, &to), body));
        }
        predicate
    }

    /// The predicate for `paths` and those of length zero: at the constants, and perhaps at `every_node`.
    fn or_empty(&mut self, paths: Predicate, every_node: bool, starts: Starts<'_>) -> Predicate {
        let has_graph = matches!(self.graph, ActiveGraph::Each);
        let head: Vec<_> = ["from", "to", "graph"]
            .iter()
            .take(2 + usize::from(has_graph))
            .map(|it| self.variable(it))
            .collect();
        let node = Arg::from(head[0].clone());
        let predicate =
            self.define("path", head.clone(), vec![Atom::new(paths, head).into()]).predicate;
        let mut loops = Vec::new();
        match starts.neighbour.filter(|_| every_node) {
            // The join keeps only these nodes anyway.
            Some((atom, variable)) => loops.push((
                variable.clone().into(),
                Block { body: vec![atom.clone().into()], ..Block::default() },
            )),
            None if every_node => {
                for triple in
                    [[node.clone(), Arg::Any, Arg::Any], [Arg::Any, Arg::Any, node.clone()]]
                {
                    let mut block = Block::default();
                    self.add_triple(&mut block, triple);
                    loops.push((node.clone(), block));
                }
            }
            None => {}
        }
        loops.extend(
            starts
                .constants
                .iter()
                .map(|constant| (constant.clone(), self.graph_exists()))
                .collect::<Vec<_>>(),
        );
        for (node, mut block) in loops {
            let graph = self.graph_argument(&mut block);
            self.rules.push(Rule::new(
                predicate.clone(),
                [node.clone(), node].into_iter().chain(graph),
                block.body,
            ));
        }
        predicate
    }

    /// Inside `GRAPH ?g`, the variable of `block` for the graph.
    fn graph_argument(&mut self, block: &mut Block) -> Option<Arg> {
        matches!(self.graph, ActiveGraph::Each).then(|| self.named_graph(block))
    }
}

fn alternatives(path: &Path) -> Vec<&Path> {
    match path {
        Path::Alternative(first, second) => [alternatives(first), alternatives(second)].concat(),
        _ => vec![path],
    }
}

/// A triple pattern of `block` whose subject or object is the variable for `name`, and that variable.
fn triple_with(block: &Block, name: &str) -> Option<(Atom, Variable)> {
    let variable = &block.bindings.get(name).filter(|binding| binding.certain)?.variable;
    block.body.iter().find_map(|literal| match literal {
        Literal::Atom(atom) if is_node_of(atom, variable) => Some((atom.clone(), variable.clone())),
        _ => None,
    })
}

/// Whether `atom` is a triple pattern in the union of all graphs, with `variable` at one end.
fn is_node_of(atom: &Atom, variable: &Variable) -> bool {
    let mut ends = atom.args.first().into_iter().chain(atom.args.last());
    matches!(atom.predicate, Predicate::Iri(_) | Predicate::Triple)
        && ends.any(|end| end.variable() == Some(variable))
}
