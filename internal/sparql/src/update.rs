//! SPARQL Update's data and pattern operations.

use std::collections::BTreeSet;

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Atom, Diagnostic, Predicate, Span, Variable};
use spargebra::algebra::{GraphPattern, QueryDataset};
use spargebra::term::{GraphName, GraphNamePattern, NamedNodePattern, TermPattern};
use spargebra::{GraphUpdateOperation, Query, Update};

use crate::Lowered;

/// One operation of an update: statements to remove and then to add, for each row of a query.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Operation {
    /// The statements to remove, as `qel:s` and `qel:quad` atoms.
    pub delete: Vec<Atom>,
    /// The statements to add. A blank node stands for a new one in each row.
    pub insert: Vec<Atom>,
    /// A column for each of their variables. Without a query they hold once, as they are.
    pub query: Option<Lowered>,
}

/// The operations of `update`, or why it is refused.
pub(crate) fn operations(
    update: Update,
    span: &Span,
    lower: impl Fn(Query) -> Result<Lowered, Diagnostic>,
) -> Result<Vec<Operation>, Diagnostic> {
    let refuse = |cause| Err(Diagnostic::new(cause, span));
    let operation = |operation| match operation {
        GraphUpdateOperation::InsertData { data } => {
            let atoms = data
                .into_iter()
                .map(|it| ground(it.subject.into(), it.predicate, it.object, it.graph_name));
            Ok(Operation { delete: Vec::new(), insert: atoms.collect(), query: None })
        }
        GraphUpdateOperation::DeleteData { data } => {
            let atoms = data
                .into_iter()
                .map(|it| ground(it.subject.into(), it.predicate, it.object.into(), it.graph_name));
            Ok(Operation { delete: atoms.collect(), insert: Vec::new(), query: None })
        }
        GraphUpdateOperation::DeleteInsert { delete, insert, using, pattern } => {
            let delete: Vec<_> = (delete.into_iter())
                .map(|it| atom(it.subject.into(), it.predicate, it.object.into(), it.graph_name))
                .collect();
            let insert: Vec<_> = (insert.into_iter())
                .map(|it| atom(it.subject, it.predicate, it.object, it.graph_name))
                .collect();
            let variables = delete.iter().chain(&insert).flat_map(Atom::variables).collect();
            let (dataset, pattern) = select(variables, using, pattern);
            let query =
                lower(Query::Select { dataset, pattern, base_iri: update.base_iri.clone() })?;
            Ok(Operation { delete, insert, query: Some(query) })
        }
        GraphUpdateOperation::Load { .. } => {
            refuse("LOAD is not supported: an update opens no URL")
        }
        _ => refuse("operations on whole graphs are not supported: use DELETE WHERE and INSERT"),
    };
    update.operations.into_iter().map(operation).collect()
}

fn select(
    variables: BTreeSet<&Variable>,
    mut using: Option<QueryDataset>,
    mut inner: Box<GraphPattern>,
) -> (Option<QueryDataset>, GraphPattern) {
    // `WITH` changes the default graph, but unlike `USING` it hides no named one.
    if let Some(QueryDataset { default, named: None }) = &using
        && let [graph] = &default[..]
    {
        inner = Box::new(GraphPattern::Graph { name: graph.clone().into(), inner });
        using = None;
    }
    let variables = variables.iter().map(|it| spargebra::term::Variable::new_unchecked(it.name()));
    (using, GraphPattern::Project { inner, variables: variables.collect() })
}

fn ground(subject: Term, property: NamedNode, object: Term, graph: GraphName) -> Atom {
    atom(subject.into(), property.into(), object.into(), graph.into())
}

fn atom(
    subject: TermPattern,
    property: NamedNodePattern,
    object: TermPattern,
    graph: GraphNamePattern,
) -> Atom {
    let (predicate, graph) = match graph {
        GraphNamePattern::DefaultGraph => (Predicate::Triple, None),
        GraphNamePattern::NamedNode(name) => (Predicate::Quad, Some(name.into())),
        GraphNamePattern::Variable(variable) => (Predicate::Quad, Some(variable.into())),
    };
    Atom::new(predicate, [subject, property.into(), object].into_iter().chain(graph).map(arg))
}

fn arg(term: TermPattern) -> Arg {
    match term {
        TermPattern::NamedNode(iri) => iri.into(),
        TermPattern::BlankNode(node) => Term::from(node).into(),
        TermPattern::Literal(literal) => literal.into(),
        TermPattern::Variable(variable) => Variable::new(variable.as_str()).into(),
    }
}
