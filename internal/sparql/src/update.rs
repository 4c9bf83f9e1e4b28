//! SPARQL Update, as statements to delete and insert for each row of a query.
//!
//! A graph exists while it has a triple, so the operations on whole graphs need nothing more:
//!
//! | Operation | Becomes |
//! | --- | --- |
//! | `CLEAR GRAPH :g`, `DROP GRAPH :g` | `DELETE WHERE { GRAPH :g { ?s ?p ?o } }` |
//! | `CREATE GRAPH :g` | nothing |
//! | `ADD :g TO :h` | `INSERT { GRAPH :h { ?s ?p ?o } } WHERE { GRAPH :g { ?s ?p ?o } }` |
//! | `COPY`, `MOVE` | that, after a `DROP` of the target, and for `MOVE` before one of the origin |
//!
//! `spargebra` does the last two rows.

use std::collections::BTreeSet;

use qel_model::oxrdf::{NamedNode, Term};
use qel_model::vocab::DEFAULT_GRAPH;
use qel_model::{Arg, Atom, Diagnostic, Predicate, Span, Variable};
use spargebra::algebra::{Expression, GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{
    self, GraphName, GraphNamePattern, GroundQuadPattern, NamedNodePattern, TermPattern,
    TriplePattern,
};
use spargebra::{GraphUpdateOperation, Query, Update};

use crate::prescan::tokens;
use crate::{Dataset, Lowered};

/// One operation of an update: statements to remove and then to add, for each row of a query.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Operation {
    /// The statements to remove, as `qel:s` and `qel:quad` atoms.
    pub delete: Vec<Atom>,
    /// The statements to add. A blank node stands for a new one in each row.
    pub insert: Vec<Atom>,
    /// A column for each of their variables. Without a query they hold once, as they are.
    pub query: Option<Lowered>,
    /// Why it does nothing, if that may be a surprise.
    pub warning: Option<Diagnostic>,
}

/// `text` with the graph's IRI for each keyword `DEFAULT`, if it has any.
///
/// `spargebra` reads the origin of `ADD DEFAULT TO :g` as a plain pattern. That would match every
/// graph here, where the default graph of a query is the union of all.
pub(crate) fn with_default_graph_named(text: &str) -> Option<String> {
    let is_keyword = |token: &str| token.eq_ignore_ascii_case("default");
    let graph = format!("GRAPH <{DEFAULT_GRAPH}>");
    let named = tokens(text).map(|token| if is_keyword(token) { &graph } else { token });
    tokens(text).any(is_keyword).then(|| named.collect())
}

/// Gives the patterns of `update` the `dataset` of the protocol's parameters, as `USING` would.
pub(crate) fn use_dataset(
    update: &mut Update,
    dataset: &Dataset,
    text: &str,
) -> Result<(), String> {
    // Once parsed, the last three look like any other INSERT, but must not be given the dataset.
    let conflicts = ["USING", "WITH", "ADD", "COPY", "MOVE"];
    let as_conflict = |token: &str| conflicts.into_iter().find(|it| token.eq_ignore_ascii_case(it));
    if let Some(keyword) = tokens(text).find_map(as_conflict) {
        return Err(format!("an update with {keyword} cannot be given a dataset from outside"));
    }
    for operation in &mut update.operations {
        if let GraphUpdateOperation::DeleteInsert { using, .. } = operation {
            let Dataset { default, named } = dataset.clone();
            *using = Some(QueryDataset { default, named: Some(named) });
        }
    }
    Ok(())
}

/// The operations of `update`, or why it is refused.
pub(crate) fn operations(
    update: Update,
    span: &Span,
    lower: impl Fn(Query) -> Result<Lowered, Diagnostic>,
) -> Result<Vec<Operation>, Diagnostic> {
    let modify = |delete: Vec<GroundQuadPattern>, insert: Vec<Atom>, using, pattern| {
        let delete: Vec<_> = (delete.into_iter())
            .map(|it| atom(it.subject.into(), it.predicate, it.object.into(), it.graph_name))
            .collect();
        let variables = delete.iter().chain(&insert).flat_map(Atom::variables).collect();
        let (dataset, pattern) = select(variables, using, pattern);
        let query = lower(Query::Select { dataset, pattern, base_iri: update.base_iri.clone() })?;
        Ok(Operation { delete, insert, query: Some(query), warning: None })
    };
    let operation = |operation| match operation {
        GraphUpdateOperation::InsertData { data } => {
            let atoms = data
                .into_iter()
                .map(|it| ground(it.subject.into(), it.predicate, it.object, it.graph_name));
            Ok(Operation { insert: atoms.collect(), ..Operation::default() })
        }
        GraphUpdateOperation::DeleteData { data } => {
            let atoms = data
                .into_iter()
                .map(|it| ground(it.subject.into(), it.predicate, it.object.into(), it.graph_name));
            Ok(Operation { delete: atoms.collect(), ..Operation::default() })
        }
        GraphUpdateOperation::DeleteInsert { delete, insert, using, pattern } => {
            let insert = (insert.into_iter())
                .map(|it| atom(it.subject, it.predicate, it.object, it.graph_name));
            modify(delete, insert.collect(), using, pattern)
        }
        GraphUpdateOperation::Clear { graph, .. } | GraphUpdateOperation::Drop { graph, .. } => {
            let (statement, pattern) = statements_in(graph);
            modify(vec![statement], Vec::new(), None, Box::new(pattern))
        }
        GraphUpdateOperation::Create { .. } => Ok(Operation::default()),
        GraphUpdateOperation::Load { silent, .. } => {
            let refusal = Diagnostic::new("LOAD is not supported: an update opens no URL", span)
                .with_hint("send the document itself: with `qel load`, or by POST to /store");
            if silent {
                Ok(Operation { warning: Some(refusal), ..Operation::default() })
            } else {
                Err(refusal)
            }
        }
    };
    update.operations.into_iter().map(operation).collect()
}

/// The template and the pattern that delete all statements of `target`.
fn statements_in(target: GraphTarget) -> (GroundQuadPattern, GraphPattern) {
    let [s, p, o, g] = ["s", "p", "o", "g"].map(term::Variable::new_unchecked);
    let default = NamedNode::new_unchecked(DEFAULT_GRAPH);
    let graph = match &target {
        GraphTarget::NamedNode(name) => Some(NamedNodePattern::from(name.clone())),
        GraphTarget::DefaultGraph => Some(default.clone().into()),
        GraphTarget::NamedGraphs => Some(g.clone().into()),
        GraphTarget::AllGraphs => None,
    };
    let patterns = vec![TriplePattern {
        subject: s.clone().into(),
        predicate: p.clone().into(),
        object: o.clone().into(),
    }];
    let mut pattern = GraphPattern::Bgp { patterns };
    if let Some(name) = graph.clone() {
        pattern = GraphPattern::Graph { name, inner: Box::new(pattern) };
    }
    if target == GraphTarget::NamedGraphs {
        let is_default = Expression::SameTerm(Box::new(g.into()), Box::new(default.into()));
        let expr = Expression::Not(Box::new(is_default));
        pattern = GraphPattern::Filter { expr, inner: Box::new(pattern) };
    }
    let graph_name = graph.map_or(GraphNamePattern::DefaultGraph, Into::into);
    (
        GroundQuadPattern { subject: s.into(), predicate: p.into(), object: o.into(), graph_name },
        pattern,
    )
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
    let variables = variables.iter().map(|it| term::Variable::new_unchecked(it.name()));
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
