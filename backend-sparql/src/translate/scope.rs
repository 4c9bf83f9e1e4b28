//! What is known of the variables while a body is translated.

use std::collections::{HashMap, HashSet};

use qel_model::oxrdf::Term;
use qel_model::{Arg, Variable};

use super::Translator;

/// What stands in a position of a pattern.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Node {
    /// A SPARQL variable, with its `?`. No two clauses share one by accident.
    Variable(String),
    Term(Term),
}

impl Node {
    pub(super) fn variable(&self) -> Option<&String> {
        match self {
            Self::Variable(name) => Some(name),
            Self::Term(_) => None,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scope {
    pub(super) nodes: HashMap<Variable, Node>,
    /// The variables that a literal of this clause has bound, perhaps to null.
    pub(super) bound: HashSet<String>,
    /// Those that may be null, which is unbound in SPARQL and so would join with anything.
    pub(super) nullable: HashSet<String>,
    /// Those that are never a literal.
    pub(super) resources: HashSet<String>,
    /// Those whose value an enclosing `EXISTS` or `OPTIONAL` brings in, which hides a null inside.
    pub(super) outside: HashSet<String>,
    /// Those that hold a term's [key](crate::key) instead of the term.
    pub(super) keys: HashSet<String>,
    /// Whether a filter may be negated, and so must be false rather than an error.
    pub(super) negated: bool,
    pub(super) depth: usize,
}

impl Scope {
    /// The scope inside an `EXISTS` or an `OPTIONAL`.
    pub(super) fn nested(&self) -> Self {
        Self { outside: &self.outside | &self.bound, depth: self.depth + 1, ..self.clone() }
    }

    /// The scope of a rule that is called from here.
    pub(super) fn callee(&self) -> Self {
        let (resources, outside) = (self.resources.clone(), self.outside.clone());
        Self { resources, outside, depth: self.depth + 1, ..Self::default() }
    }

    pub(super) fn is_resource(&self, node: &Node) -> bool {
        match node {
            Node::Variable(name) => self.resources.contains(name),
            Node::Term(term) => !term.is_literal(),
        }
    }
}

impl Translator<'_> {
    /// What stands for `arg`, or nothing for `_`.
    pub(super) fn node(&mut self, arg: &Arg, scope: &mut Scope) -> Option<Node> {
        match arg {
            Arg::Variable(variable) => Some(self.variable_node(variable, scope)),
            Arg::Term(term) => Some(Node::Term(term.clone())),
            Arg::Any => None,
        }
    }

    pub(super) fn variable_node(&mut self, variable: &Variable, scope: &mut Scope) -> Node {
        let entry = scope.nodes.entry(variable.clone());
        entry.or_insert_with(|| Node::Variable(self.fresh(variable.name()))).clone()
    }
}
