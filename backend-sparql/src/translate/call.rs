//! Calls of rules, as unions of their bodies.
//!
//! ```text
//! text(X, T) :- rdfs:label(X, T) .        { ?X rdfs:label ?T } UNION { ?X rdfs:comment ?T }
//! text(X, T) :- rdfs:comment(X, T) .
//! ```

use std::collections::HashSet;

use qel_backend::Result;
use qel_model::oxrdf::Term;
use qel_model::{Arg, Atom, Output, Rule};

use super::group::Group;
use super::scope::{Node, Scope};
use super::{Translator, decline};

impl Translator<'_> {
    /// Adds the matches of `atom` to `group`. Other literals also bind the variables in `joined`.
    pub(super) fn call(
        &mut self,
        atom: &Atom,
        mut nodes: Vec<Option<Node>>,
        joined: &HashSet<String>,
        scope: &Scope,
        group: &mut Group,
    ) -> Result<()> {
        let signature = atom.signature();
        if self.dependencies.component(&signature).is_none_or(|it| it.is_recursive()) {
            self.unless_virtuoso("recursion")?;
            let path = self.path(&signature, scope.depth)?;
            let subject = self.position(nodes[0].as_ref(), group);
            self.edge(&subject, &path, nodes[1].as_ref(), group);
            return Ok(());
        }

        let mut call = Group::default();
        for index in
            (0..nodes.len()).filter(|&i| !self.columns.get(atom, i).anchored).collect::<Vec<_>>()
        {
            // The rules are free to leave this column unbound or to `BIND` it, so it gets a
            // variable that has no value on the way in.
            let Some(node) = nodes[index].take() else { continue };
            let own = match &node {
                Node::Variable(name)
                    if !scope.outside.contains(name) && !nodes.contains(&Some(node.clone())) =>
                {
                    if joined.contains(name) && self.columns.nulls.in_column(atom, index) {
                        self.unless_virtuoso("a join on what may be null")?;
                        call.filters.push(format!("BOUND({name})"));
                    }
                    name.clone()
                }
                _ => {
                    let own = self.fresh("value");
                    group.filters.push(self.is_same(&own, &node));
                    own
                }
            };
            nodes[index] = Some(Node::Variable(own));
        }

        let mut branches = Vec::new();
        for rule in self.dependencies.rules(&signature) {
            branches.extend(self.branch(rule, &nodes, scope)?.map(|branch| branch.braced()));
        }
        if branches.is_empty() {
            group.fail();
        } else if call.filters.is_empty() {
            group.patterns.push(branches.join(" UNION "));
        } else {
            call.patterns.push(branches.join(" UNION "));
            group.patterns.push(call.braced());
        }
        Ok(())
    }

    /// The filter that `expression` is the same term as `node`.
    pub(super) fn is_same(&mut self, expression: &str, node: &Node) -> String {
        match node {
            Node::Variable(name) => self.terms.are_same(expression, name),
            Node::Term(term) => self.terms.is_term(expression, term),
        }
    }

    /// The matches of one rule, in the caller's `nodes`. `None` if its head cannot fit them.
    fn branch(
        &mut self,
        rule: &Rule,
        nodes: &[Option<Node>],
        caller: &Scope,
    ) -> Result<Option<Group>> {
        let mut scope = caller.callee();
        let (mut constants, mut copies, mut aggregates) = (Vec::new(), Vec::new(), Vec::new());
        for (output, node) in rule.head.iter().zip(nodes) {
            match (output, node) {
                (Output::Arg(Arg::Variable(own)), Some(node)) if !scope.nodes.contains_key(own) => {
                    scope.nodes.insert(own.clone(), node.clone());
                }
                (Output::Arg(Arg::Term(own)), Some(Node::Term(given))) if own != given => {
                    return Ok(None);
                }
                (Output::Arg(Arg::Term(own)), Some(Node::Variable(name))) => {
                    constants.push((name, own))
                }
                (Output::Arg(Arg::Variable(own)), Some(Node::Variable(name))) => {
                    copies.push((name, own))
                }
                (Output::Aggregate(own), Some(Node::Variable(name))) => {
                    aggregates.push((name, own))
                }
                (Output::Null, Some(_)) => {
                    self.unless_virtuoso("a union whose branches bind different variables")?
                }
                _ => {}
            }
        }

        let mut group = self.body(&rule.body, &mut scope)?;
        let computes = rule.aggregates() || !constants.is_empty() || !copies.is_empty();
        if computes || group.patterns.is_empty() {
            self.unless_virtuoso("a rule that does more than match patterns")?;
        }
        if rule.aggregates() {
            group = self.aggregate_rule(rule, &aggregates, group, &mut scope)?;
        }
        for (name, term) in constants {
            group.patterns.push(format!("VALUES {name} {{ {} }}", self.constant(term)?));
        }
        for (name, variable) in copies {
            let original = self.variable_node(variable, &mut scope);
            group.patterns.push(format!("BIND ({} AS {name})", self.value(&original)?));
        }
        Ok(Some(group))
    }

    /// The text of a node whose term the server must hand back, or look into, unchanged.
    pub(super) fn value(&mut self, node: &Node) -> Result<String> {
        match node {
            Node::Variable(name) => Ok(name.clone()),
            Node::Term(term) => self.constant(term),
        }
    }

    fn constant(&mut self, term: &Term) -> Result<String> {
        match self.terms.exact_spellings(term).into_iter().next() {
            Some(text) => Ok(text),
            None => decline(&format!("the constant {term} here, which a server may respell")),
        }
    }
}
