//! Bodies: joins, negations and outer joins.

use std::collections::{BTreeSet, HashSet};

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::oxrdf::vocab::rdf;
use qel_model::{Atom, Literal, Predicate, vocab};

use super::Translator;
use super::columns::required_atoms;
use super::group::Group;
use super::scope::{Node, Scope};
use crate::dialect::Dialect;
use crate::graphs::Graphs;

/// Stands for null where an unbound variable would match anything. No data holds it.
const NULL: &str = "<urn:uuid:6f0c1a52-9d0e-4b57-8c43-6e756c6c0000>";

impl Translator<'_> {
    pub(super) fn body(&mut self, body: &[Literal], scope: &mut Scope) -> Result<Group> {
        self.grow(body.len() + 1, scope.depth)?;
        let mut group = Group::default();
        self.join(&required_atoms(body).collect::<Vec<_>>(), scope, &mut group)?;
        self.tables(body, scope, &mut group)?;
        self.builtins(body, scope, &mut group)?;
        for literal in body {
            if let Literal::Not(inner) = literal {
                group.filters.push(self.negation(inner, scope)?);
            }
        }
        for literal in body {
            match literal {
                Literal::Optional(atom) => self.outer_join(atom, scope, &mut group)?,
                Literal::Condition(condition) => {
                    group.filters.extend(self.condition(condition, scope)?)
                }
                Literal::Assign(variable, value) => {
                    group.patterns.push(self.assignment(variable, value, scope)?)
                }
                _ => {}
            }
        }
        Ok(group)
    }

    fn join(&mut self, atoms: &[&Atom], scope: &mut Scope, group: &mut Group) -> Result<()> {
        let nodes: Vec<Vec<_>> = (atoms.iter())
            .map(|atom| atom.args.iter().map(|arg| self.node(arg, scope)).collect())
            .collect();
        let mut joined = HashSet::new();
        for (atom, nodes) in atoms.iter().zip(&nodes) {
            for (index, node) in nodes.iter().enumerate() {
                let Some(Node::Variable(name)) = node else { continue };
                if self.columns.get(atom, index).resource {
                    scope.resources.insert(name.clone());
                }
                if !scope.bound.insert(name.clone()) {
                    joined.insert(name.clone());
                    scope.nullable.remove(name);
                } else if self.columns.nulls.in_column(atom, index) {
                    scope.nullable.insert(name.clone());
                }
            }
        }
        if !joined.is_subset(&scope.resources) {
            self.unless_virtuoso("a join on what may be a literal")?;
        }
        for (atom, nodes) in atoms.iter().zip(nodes) {
            match (&atom.predicate, &nodes[..]) {
                (Predicate::Triple | Predicate::Quad | Predicate::Member, _)
                    if self.dialect == Dialect::Virtuoso && repeats_a_variable(&nodes) =>
                {
                    return self.unless_virtuoso("one variable twice in a pattern");
                }
                (Predicate::Triple, [subject, property, object]) => {
                    self.triple(subject, property, object, group);
                }
                (Predicate::Member, [container, item]) => self.member(container, item, group),
                (Predicate::Quad, [subject, property, object, graph]) => {
                    let mut triple = Group::default();
                    self.triple(subject, property, object, &mut triple);
                    self.in_graph(graph.as_ref(), triple, group)?;
                }
                _ => self.call(atom, nodes, &joined, scope, group)?,
            }
        }
        Ok(())
    }

    fn triple(
        &mut self,
        subject: &Option<Node>,
        property: &Option<Node>,
        object: &Option<Node>,
        group: &mut Group,
    ) {
        let is_literal =
            |node: &Option<Node>| matches!(node, Some(Node::Term(t)) if t.is_literal());
        let is_blank = matches!(property, Some(Node::Term(term)) if term.is_blank_node());
        let mut resource = |node: &Option<Node>, impossible: bool| {
            if impossible {
                group.fail();
            }
            self.position(node.as_ref().filter(|_| !impossible), group)
        };
        let subject = resource(subject, is_literal(subject));
        let property = match property {
            Some(Node::Term(term)) if term.as_ref() == rdf::TYPE.into() => "a".to_owned(),
            _ => resource(property, is_blank || is_literal(property)),
        };
        self.edge(&subject, &property, object.as_ref(), group);
    }

    /// Adds the matches of `triple` in `graph`, or in any graph.
    fn in_graph(&mut self, graph: Option<&Node>, triple: Group, group: &mut Group) -> Result<()> {
        let default_name = self.graphs.default_name().cloned().map(Term::from);
        match (graph, self.graphs) {
            (Some(Node::Term(name)), _) if Some(name) == default_name.as_ref() => {}
            (None, Graphs::DefaultOnly(_)) => {}
            (Some(Node::Variable(variable)), Graphs::DefaultOnly(name)) => {
                let name = self.value(&Node::Term(name.clone().into()))?;
                group.patterns.push(format!("VALUES {variable} {{ {name} }}"));
            }
            (None | Some(Node::Variable(_) | Node::Term(Term::NamedNode(_))), Graphs::Named(_)) => {
                self.reads_named_graphs = true;
                let name = self.position(graph, group);
                group.patterns.push(format!("GRAPH {name} {}", triple.braced()));
                return Ok(());
            }
            (Some(Node::Term(_)), _) => group.fail(),
        }
        group.patterns.extend(triple.patterns);
        group.filters.extend(triple.filters);
        Ok(())
    }

    /// The pattern `subject verb object`.
    pub(super) fn edge(
        &mut self,
        subject: &str,
        verb: &str,
        object: Option<&Node>,
        group: &mut Group,
    ) {
        if let Some(Node::Term(term)) = object {
            if let [one, other] = &self.terms.exact_spellings(term)[..] {
                let either =
                    format!("{{ {subject} {verb} {one} }} UNION {{ {subject} {verb} {other} }}");
                return group.patterns.push(either);
            }
            // A constant that is matched by a filter is also matched by value, which can use an index.
            let loose = self.terms.loose_spelling(term);
            group.patterns.extend(loose.map(|loose| format!("{subject} {verb} {loose} .")));
        }
        let object = self.position(object, group);
        group.patterns.push(format!("{subject} {verb} {object} ."));
    }

    /// The text for one position of a pattern. It matches just that term, if `node` is one.
    pub(super) fn position(&mut self, node: Option<&Node>, group: &mut Group) -> String {
        let term = match node {
            None => return self.fresh("any"),
            Some(Node::Variable(name)) => return name.clone(),
            Some(Node::Term(term)) => term,
        };
        if let [only] = &self.terms.exact_spellings(term)[..] {
            return only.clone();
        }
        let variable = self.fresh("term");
        group.filters.push(self.terms.is_term(&variable, term));
        variable
    }

    fn member(&mut self, container: &Option<Node>, item: &Option<Node>, group: &mut Group) {
        let index = self.fresh("index");
        self.triple(container, &Some(Node::Variable(index.clone())), item, group);
        group.filters.push(format!("REGEX(STR({index}), \"{}\")", vocab::MEMBER_PATTERN));
    }

    fn negation(&mut self, body: &[Literal], outer: &Scope) -> Result<String> {
        // Whatever is given a null fails, so the inside is asked only about values.
        let given = body.iter().filter(|literal| !matches!(literal, Literal::Not(_)));
        let nullable: BTreeSet<_> = (given.flat_map(Literal::variables))
            .filter_map(|variable| outer.nodes.get(variable)?.variable())
            .filter(|name| outer.nullable.contains(*name))
            .collect();
        let mut scope = Scope { negated: true, ..outer.nested() };
        scope.nullable.retain(|name| !nullable.contains(name));
        let guards = nullable.iter().map(|name| format!("BOUND({name})")).collect();
        Ok(self.body(body, &mut scope)?.negated(guards))
    }

    fn outer_join(&mut self, atom: &Atom, outer: &mut Scope, group: &mut Group) -> Result<()> {
        let mut scope = outer.nested();
        let mut new = Vec::new();
        for variable in atom.variables().collect::<BTreeSet<_>>() {
            let node = self.variable_node(variable, outer);
            let node = match node {
                Node::Variable(name) if outer.nullable.contains(&name) => {
                    let stand_in = self.fresh(&name);
                    group.patterns.push(format!("BIND (COALESCE({name}, {NULL}) AS {stand_in})"));
                    scope.bound.insert(stand_in.clone());
                    scope.outside.insert(stand_in.clone());
                    Node::Variable(stand_in)
                }
                node => node,
            };
            new.extend(node.variable().filter(|name| !scope.bound.contains(*name)).cloned());
            scope.nodes.insert(variable.clone(), node);
        }
        let mut optional = Group::default();
        self.join(&[atom], &mut scope, &mut optional)?;
        group.patterns.push(format!("OPTIONAL {}", optional.braced()));
        outer.resources.extend(new.iter().filter(|name| scope.resources.contains(*name)).cloned());
        outer.nullable.extend(new.iter().cloned());
        outer.bound.extend(new);
        Ok(())
    }
}

fn repeats_a_variable(nodes: &[Option<Node>]) -> bool {
    let mut seen = HashSet::new();
    !nodes.iter().flatten().filter_map(Node::variable).all(|name| seen.insert(name))
}
