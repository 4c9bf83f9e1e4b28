//! Tells variables, constants and predicates apart, which are all IRIs in RDF.

use std::collections::{HashMap, HashSet};

use percent_encoding::percent_decode_str;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Builtin, Diagnostic, Limit, Predicate, Rule, Variable, vocab};

use super::Result;
use super::graph::{self, Graph, Node, Statement};
use crate::growth::Growth;
use crate::words::{self, Callee};
use qel_formats::markup;

/// What each visit to a node adds to the size of the query: about the length of one statement.
const VISIT_BYTES: usize = 128;

/// Reads the parts of a query from its graph.
pub(super) struct Reader<'a> {
    pub(super) graph: &'a Graph,
    pub(super) queries: Vec<Node<'a>>,
    /// A name for each variable and blank node, all different.
    names: HashMap<&'a Term, String>,
    /// The predicates of rule heads.
    defined: HashSet<&'a Term>,
    /// The properties that annotations mention.
    annotated: HashSet<&'a Term>,
    /// Counts each visit: nodes can be shared, so a small file could describe a huge query.
    growth: Growth,
}

impl<'a> Reader<'a> {
    pub(super) fn new(graph: &'a Graph) -> Self {
        let is_query = |class: &str| {
            class == "Query" || (class.starts_with("QEL") && class.ends_with("Query"))
        };
        let with = |words: &'static [&str]| {
            graph.statements.iter().filter(|it| it.word().is_some_and(|word| words.contains(&word)))
        };
        let heads = with(&["head", "hasHead"]).map(|statement| graph.object(statement));
        let listed = with(&["hasVariable"]).map(|statement| graph.object(statement));
        let blank = graph.statements.iter().flat_map(|it| [graph.subject(it), graph.object(it)]);
        let blank = blank.filter(|node| node.term.is_blank_node());
        Self {
            graph,
            queries: graph.instances(is_query).collect(),
            names: distinct_names(
                graph.instances(|class| class == "Variable").chain(listed).chain(blank),
            ),
            defined: heads.flat_map(|head| head.all(&["predicate"])).map(|it| it.term).collect(),
            annotated: with(&vocab::ANNOTATIONS).flat_map(|it| [&it.subject, &it.object]).collect(),
            growth: Growth::default(),
        }
    }

    /// The annotations, as facts.
    pub(super) fn annotations(&self) -> impl Iterator<Item = Rule> {
        self.graph.statements.iter().filter(|it| self.is_annotation(it)).map(|statement| {
            let iri = format!("{}{}", vocab::EDU, statement.word().unwrap_or_default());
            let head = [statement.subject.clone(), statement.object.clone()];
            Rule::new(Predicate::Iri(NamedNode::new_unchecked(iri)), head, Vec::new())
                .at(statement.span.clone())
        })
    }

    pub(super) fn is_annotation(&self, statement: &Statement) -> bool {
        statement.word().is_some_and(|word| vocab::ANNOTATIONS.contains(&word))
            && self.variable(&statement.subject).is_none()
            && self.variable(&statement.object).is_none()
    }

    pub(super) fn variable(&self, term: &Term) -> Option<Variable> {
        self.names.get(term).map(|name| Variable::new(name.as_str()))
    }

    pub(super) fn arg(&self, node: Node<'_>) -> Result<Arg> {
        self.visit(node, 0)?;
        if node.is_a("Expression") {
            return Err(node.error("an expression cannot stand here"));
        }
        if node.term.is_blank_node() && node.flag("anonymous")? {
            return Ok(Arg::Any);
        }
        if let Some(variable) = self.variable(node.term) {
            return Ok(variable.at(node.mention.clone()).into());
        }
        if node.iri().is_some_and(is_relative) && !self.annotated.contains(node.term) {
            return Err(undeclared(node));
        }
        Ok(node.term.clone().into())
    }

    /// What the value of `qel:predicate` stands for.
    ///
    /// An IRI of the document itself is a rule's name, as a bare name is in the text form.
    pub(super) fn callee(&self, node: Node<'_>, arity: usize) -> Result<Callee> {
        let iri = node
            .iri()
            .filter(|_| self.variable(node.term).is_none() || self.defined.contains(node.term));
        let iri = iri.ok_or_else(|| {
            Diagnostic::new("a predicate must be an IRI that is not a variable", node.mention)
                .with_hint("for a variable property, use a `qel:StatementLiteral`")
        })?;
        if let Some(builtin) = graph::word(iri.as_str()).and_then(Builtin::from_name) {
            return Ok(Callee::Builtin(builtin));
        }
        let is_own = self
            .queries
            .iter()
            .any(|query| query.iri().is_some_and(|it| document(it) == document(iri)));
        let is_rule =
            is_relative(iri) || (is_own && (arity != 2 || self.defined.contains(node.term)));
        Ok(if is_rule && !self.annotated.contains(node.term) {
            Callee::Predicate(Predicate::named(local_name(iri)))
        } else {
            words::callee(Predicate::Iri(iri.clone()), arity)
        })
    }

    /// Counts a step into `node`, at `depth` inside others of its kind.
    pub(super) fn visit(&self, node: Node<'_>, depth: usize) -> Result<()> {
        node.span().check(Limit::Nesting, depth).map_err(|mut refusal| {
            refusal.message.insert_str(0, "this holds itself, or ");
            refusal
        })?;
        let name = self.names.get(node.term).map_or(0, String::len);
        self.growth.add(VISIT_BYTES + node.term.to_string().len() + name, node.span())
    }
}

/// A variable's label, or else the end of its IRI.
pub(super) fn written_name(node: Node<'_>) -> String {
    let label = node.label().filter(|label| !label.is_empty()).map(str::to_owned);
    label.or_else(|| node.iri().map(local_name)).unwrap_or_else(|| "Node".to_owned())
}

pub(super) fn undeclared(node: Node<'_>) -> Diagnostic {
    Diagnostic::new(format!("{} is not declared as a variable", node.name()), node.mention)
        .with_hint("declare it as a `qel:Variable`, or write a constant's IRI in full")
}

fn distinct_names<'a>(nodes: impl Iterator<Item = Node<'a>>) -> HashMap<&'a Term, String> {
    let (mut names, mut taken, mut number) = (HashMap::new(), HashSet::new(), 1);
    for node in nodes {
        names.entry(node.term).or_insert_with(|| {
            let written = written_name(node);
            let mut name = written.clone();
            while !taken.insert(name.clone()) {
                number += 1;
                name = format!("{written}_{number}");
            }
            name
        });
    }
    names
}

fn is_relative(iri: &NamedNode) -> bool {
    document(iri) == markup::BASE
}

fn document(iri: &NamedNode) -> &str {
    iri.as_str().split('#').next().unwrap_or_default()
}

fn local_name(iri: &NamedNode) -> String {
    let iri = iri.as_str();
    let local =
        iri.split_once('#').or_else(|| iri.rsplit_once(['/', ':'])).map_or(iri, |(_, end)| end);
    percent_decode_str(local).decode_utf8_lossy().into_owned()
}
