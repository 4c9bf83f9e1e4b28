//! The queries and updates behind the Graph Store Protocol.

use qel_model::oxrdf::{NamedNode, Term, Triple};
use qel_model::{Arg, Atom, Goal, Predicate, Query, Variable};

use super::{Operation, Update};
use crate::{Context, Entailment, Form, Peer, Prepared, Preparer, Result};

/// The query for the triples that are stated in `graph`, or for the first `limit` of them.
pub(crate) fn triples_in(graph: &NamedNode, limit: Option<u64>) -> Result<Prepared> {
    let pattern = any_statement_in(graph);
    let mut goal = Goal::select(pattern.variables().cloned(), vec![pattern.clone().into()]);
    goal.limit = limit;
    let mut prepared = Preparer::default().prepare_query(Query::new(Vec::new(), goal))?;
    prepared.form = Form::Graph;
    Ok(prepared.with_entailment(Entailment::None))
}

impl Peer {
    /// Whether `graph` has a triple. An empty graph does not exist.
    pub(crate) async fn has_graph(&self, graph: &NamedNode, context: &Context) -> Result<bool> {
        let mut answer = self.execute(&triples_in(graph, Some(1))?, context).await?;
        Ok(!answer.to_rows().await?.is_empty())
    }
}

impl Update {
    /// Adds `triples` to `graph`, with new blank nodes.
    pub(crate) fn adding_to(graph: &NamedNode, triples: Vec<Triple>) -> Self {
        let statement = |Triple { subject, predicate, object }| {
            let terms: [Term; 4] = [subject.into(), predicate.into(), object, graph.clone().into()];
            Atom::new(Predicate::Quad, terms)
        };
        let insert = triples.into_iter().map(statement).collect();
        Operation { delete: Vec::new(), insert, query: None }.into()
    }

    /// Makes `triples` all that `graph` holds.
    pub(crate) fn replacing(graph: &NamedNode, triples: Vec<Triple>) -> Result<Self> {
        let (delete, query) = (vec![any_statement_in(graph)], Some(triples_in(graph, None)?));
        let mut update = Self::adding_to(graph, triples);
        update.operations.push(Operation { delete, insert: Vec::new(), query });
        Ok(update)
    }
}

fn any_statement_in(graph: &NamedNode) -> Atom {
    let triple = ["subject", "predicate", "object"].map(|name| Arg::from(Variable::new(name)));
    Atom::new(Predicate::Quad, triple.into_iter().chain([graph.clone().into()]))
}
