//! Runs an update's queries, and fills their rows into its statements.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use futures::TryStreamExt;
use qel_backend::{Change, Context, Error, ErrorKind, Notice, Reservation, Result};
use qel_model::oxrdf::{BlankNode, Term};
use qel_model::{Arg, Atom, Capabilities, Feature, Predicate, RowBatch};
use qel_rules::PendingChanges;

use super::{Operation, Patch, Update, UpdateLanguage, flatten};
use crate::Peer;

/// A statement is held in its step, among the pending changes, as the text to sort it by, and in a batch.
const COPIES: usize = 4;

/// Subject, property, object and perhaps a graph.
type Statement = Vec<Term>;

/// The changes that `update` makes to the one source of `store`, as that is now.
pub(super) async fn changes(store: &Peer, update: &Update, context: &Context) -> Result<Patch> {
    let context = context.clone().with_partial_answers(false);
    let sources = store.mediator().sources();
    let mut capabilities =
        sources.first().map(|it| it.backend().capabilities()).unwrap_or_default();
    if sources.iter().any(|it| store.member(it.name()).is_ok_and(|it| it.endpoint.is_some())) {
        // An endpoint is written to in its configured graphs, whichever graph a statement names.
        capabilities.features.remove(&Feature::Quads);
    }
    let held = context.reserve();
    let mut plan = Plan {
        language: update.language,
        capabilities,
        context,
        steps: Vec::new(),
        pending: PendingChanges::default(),
        held,
    };
    let last_query = update.operations.iter().rposition(|operation| operation.query.is_some());
    for (index, operation) in update.operations.iter().enumerate() {
        // All clauses of MEL are one step. Each operation of SPARQL is a step of its own.
        if index == 0 || update.language == UpdateLanguage::Sparql {
            plan.begin_step(last_query.is_some_and(|last| index <= last));
        }
        plan = plan.add(store, operation).await?;
    }
    off_thread(move || Ok(plan.into_patch())).await
}

struct Plan {
    language: UpdateLanguage,
    capabilities: Capabilities,
    context: Context,
    /// For each step, what it deletes and then what it inserts.
    steps: Vec<[HashSet<Statement>; 2]>,
    /// The net effect of the steps before the last.
    pending: PendingChanges,
    held: Reservation,
}

impl Plan {
    async fn add(mut self, store: &Peer, operation: &Operation) -> Result<Self> {
        let templates = Arc::new([operation.delete.clone(), operation.insert.clone()]);
        if !self.capabilities.has(Feature::Quads)
            && templates.iter().flatten().any(|atom| atom.predicate == Predicate::Quad)
        {
            return Err(Error::unsupported("this store has no named graphs to write to"));
        }
        let Some(prepared) = &operation.query else {
            return off_thread(move || self.fill(&templates, &HashMap::new()).map(|()| self)).await;
        };
        // The store shows none of the changes before the whole write has ended.
        let mut prepared = prepared.clone();
        prepared.query = self.pending.apply_to(&prepared.query).into_owned().into();
        let mut answer = store.execute(&prepared, &self.context).await.map_err(flatten)?;
        while let Some(batch) = answer.try_next().await.map_err(flatten)? {
            let (templates, columns) = (templates.clone(), answer.columns().to_vec());
            self = off_thread(move || {
                for row in batch.rows() {
                    let cells = columns.iter().zip(row.to_terms());
                    let values = cells.filter_map(|(name, term)| Some((name.as_str(), term?)));
                    self.fill(&templates, &values.collect())?;
                }
                Ok(self)
            })
            .await?;
        }
        Ok(self)
    }

    /// Adds the statements for one row. One that has a variable without a value is left out.
    fn fill(&mut self, templates: &[Vec<Atom>; 2], values: &HashMap<&str, Term>) -> Result<()> {
        if !self.capabilities.has(Feature::StableBlankNodes)
            && values.values().any(Term::is_blank_node)
        {
            return Err(Error::unsupported("this store cannot be told about its own blank nodes"));
        }
        let mut new_nodes = HashMap::<_, BlankNode>::new();
        for (verb, atoms) in templates.iter().enumerate() {
            for atom in atoms {
                let terms = atom.args.iter().map(|arg| match arg {
                    Arg::Term(Term::BlankNode(node)) => {
                        Some(new_nodes.entry(node).or_default().clone().into())
                    }
                    Arg::Term(term) => Some(term.clone()),
                    _ => values.get(arg.variable()?.name()).cloned(),
                });
                if let Some(statement) = terms.collect() {
                    self.keep(verb, statement)?;
                }
            }
        }
        Ok(())
    }

    fn keep(&mut self, verb: usize, statement: Statement) -> Result<()> {
        let is_rdf = matches!(&statement[..], [subject, Term::NamedNode(_), _, graph @ ..]
            if !subject.is_literal() && !graph.iter().any(Term::is_literal));
        if !is_rdf && self.language == UpdateLanguage::Sparql {
            let message = "statements that RDF does not allow were left out, as SPARQL prescribes";
            self.context.notify(Notice::Warning(message.to_owned()));
            return Ok(());
        } else if !is_rdf {
            return Err(wrong(format!("RDF does not allow the statement {}", spell(&statement))));
        }
        let bytes = statement.iter().map(size).sum::<usize>();
        if self.steps.last_mut().is_some_and(|step| step[verb].insert(statement)) {
            self.held.grow(COPIES * bytes)?;
        }
        Ok(())
    }

    /// Starts a step, whose queries will see the changes of those before it.
    fn begin_step(&mut self, is_read_later: bool) {
        if let Some([delete, insert]) = self.steps.last().filter(|_| is_read_later) {
            delete.iter().for_each(|statement| self.pending.delete(statement));
            insert.iter().for_each(|statement| self.pending.insert(statement));
        }
        self.steps.push(Default::default());
    }

    fn into_patch(self) -> Patch {
        let mut changes = Vec::new();
        for [delete, insert] in self.steps {
            changes.extend(batches(delete).map(Change::Delete));
            changes.extend(batches(insert).map(Change::Insert));
        }
        Patch { changes }
    }
}

/// The statements in the order of their text, so that a preview is the same each time.
fn batches(statements: HashSet<Statement>) -> impl Iterator<Item = RowBatch> {
    let mut sorted = Vec::from_iter(statements);
    sorted.sort_by_cached_key(|statement| spell(statement));
    let mut statements = sorted.into_iter();
    std::iter::from_fn(move || {
        let mut rows = RowBatch::new(4);
        while !rows.is_full()
            && let Some(statement) = statements.next()
        {
            rows.push_terms(statement.iter().map(|term| Some(term.as_ref())));
        }
        (!rows.is_empty()).then_some(rows)
    })
}

fn spell(statement: &[Term]) -> String {
    statement.iter().map(Term::to_string).collect::<Vec<_>>().join(" ")
}

fn size(term: &Term) -> usize {
    size_of::<Term>()
        + match term {
            Term::NamedNode(iri) => iri.as_str().len(),
            Term::BlankNode(node) => node.as_str().len(),
            Term::Literal(literal) => literal.value().len(),
        }
}

fn wrong(message: String) -> Error {
    Error::new(ErrorKind::Query, message)
}

async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?
}
