//! Explains an empty answer by the properties and classes that no source has.
//!
//! For `?- dc:titel(Book, Title) .` it asks for one triple with `dc:titel`, finds none, and warns
//! "no source has the property `dc:titel`: did you mean `dc:title`?".
//!
//! Every name, a suggested one too, is looked up as the user's own query was. So a warning tells
//! nothing that the user could not ask for, and takes entailment into account.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use futures::future::{self, try_join_all};
use futures::{StreamExt, TryStreamExt};
use qel_backend::{Backend, RowStream};
use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Atom, Goal, Literal, Predicate, Prefixes, Query, Summary, Variable, closest};

use crate::{Context, Notice, Peer, Prepared, Result};

/// A hint is not worth a longer wait.
const TIME_LIMIT: Duration = Duration::from_secs(2);
/// A query with more properties and classes gets no hint, since each costs a lookup.
const MAX_TERMS: usize = 32;
const MAX_RULES: usize = 1000;
/// How many similar names are looked up for a missing one.
const MAX_CANDIDATES: usize = 6;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SchemaTerm {
    kind: Kind,
    iri: NamedNode,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Property,
    Class,
}

impl Peer {
    /// Passes `rows` on. If there are none, `context` is warned of the missing terms before the end.
    pub(crate) fn explain_if_empty(
        &self,
        prepared: Prepared,
        mut rows: RowStream,
        context: &Context,
    ) -> RowStream {
        let (peer, context) = (self.clone(), context.clone());
        let start = async move {
            while let Some(batch) = rows.try_next().await? {
                if !batch.is_empty() {
                    return Ok(qel_backend::stream_of(batch).chain(rows).boxed());
                }
            }
            Box::pin(peer.warn_of_missing_terms(&prepared, &context)).await;
            Ok::<_, qel_backend::Error>(futures::stream::empty().boxed())
        };
        futures::stream::once(start).try_flatten().boxed()
    }

    async fn warn_of_missing_terms(&self, prepared: &Prepared, context: &Context) {
        if context.notices().iter().any(|notice| matches!(notice, Notice::Partial { .. })) {
            return;
        }
        // The answer is complete, so the hint must not run into the query's deadline.
        let time = context.remaining().map_or(TIME_LIMIT, |left| TIME_LIMIT.min(left / 2));
        let own = context.clone().with_own_notices().with_partial_answers(false);
        let own = own.with_timeout(time).scoped();
        let lookup = Lookup { peer: self, prepared, context: &own };
        let Ok(causes) = lookup.causes().await else { return };
        if causes.is_empty() {
            return;
        }
        let known = self.known_vocabulary(&own).await;
        let prefixes = self.add_prefixes(prepared.query.prefixes.clone());
        for missing in causes {
            let suggestion = lookup.first_present(candidates(&missing, &known, &prefixes)).await;
            context.notify(Notice::Warning(message(&missing, suggestion.as_ref(), &prefixes)));
        }
    }

    /// The properties and classes that can be listed without having a remote store scan itself.
    async fn known_vocabulary(&self, context: &Context) -> Summary {
        let local =
            if self.is_all_local() { self.mediator().clone() } else { self.local_mediator() };
        context.run(local.describe(context)).await.ok().flatten().unwrap_or_default()
    }
}

/// Asks whether terms are in the data that a query sees.
struct Lookup<'a> {
    peer: &'a Peer,
    prepared: &'a Prepared,
    context: &'a Context,
}

impl Lookup<'_> {
    /// The missing terms that leave the query no row.
    async fn causes(&self) -> Result<BTreeSet<SchemaTerm>> {
        let written = &self.prepared.query;
        if written.rules.len() > MAX_RULES {
            return Ok(BTreeSet::new());
        }
        let query = qel_rules::normalize(written);
        let terms = terms_needed(&query, |_| true);
        if terms.len() > MAX_TERMS {
            return Ok(BTreeSet::new());
        }
        let present = try_join_all(terms.iter().map(|term| self.is_present(term))).await?;
        let missing = terms.into_iter().zip(present).filter(|(_, is_present)| !is_present);
        let mut causes = causes_among(&query, &missing.map(|(term, _)| term).collect());
        // What rules define need not be in any source.
        let defined: HashSet<_> = written.rules.iter().map(|rule| &rule.predicate).collect();
        causes.retain(|term| !defined.contains(&Predicate::Iri(term.iri.clone())));
        Ok(causes)
    }

    async fn first_present(&self, terms: Vec<SchemaTerm>) -> Option<SchemaTerm> {
        let present = future::join_all(terms.iter().map(|term| self.is_present(term))).await;
        terms.into_iter().zip(present).find_map(|(term, found)| found.ok()?.then_some(term))
    }

    async fn is_present(&self, term: &SchemaTerm) -> Result<bool> {
        let atom = match (term.kind, term.iri.as_ref()) {
            (Kind::Property, iri) => Atom::triple(Variable::new("S"), iri, Variable::new("O")),
            (Kind::Class, _) => {
                Atom::triple(Variable::new("S"), rdf::TYPE, Term::from(term.iri.clone()))
            }
        };
        let mut goal = Goal::select(atom.variables().cloned(), vec![atom.clone().into()]);
        goal.limit = Some(1);
        let probe = self.peer.preparer().prepare_query(Query::new(Vec::new(), goal))?;
        let probe = probe.with_entailment(self.prepared.entailment);
        let has_row = async {
            Ok::<_, crate::Error>(
                !self.peer.execute(&probe, self.context).await?.to_rows().await?.is_empty(),
            )
        };
        self.context.run(async { Ok(has_row.await) }).await?
    }
}

/// The property or class that a triple pattern needs the data to have.
fn term_of(atom: &Atom) -> Option<SchemaTerm> {
    let iri_at = |position: usize| match atom.args.get(position)?.term()? {
        Term::NamedNode(iri) => Some(iri.clone()),
        _ => None,
    };
    let property = iri_at(1).filter(|_| atom.predicate.is_data())?;
    Some(match iri_at(2) {
        Some(class) if property == rdf::TYPE => SchemaTerm { kind: Kind::Class, iri: class },
        _ => SchemaTerm { kind: Kind::Property, iri: property },
    })
}

/// The atoms that each row of `body` must match: those under no negation or outer join.
fn required(body: &[Literal]) -> impl Iterator<Item = &Atom> {
    body.iter().filter_map(|literal| match literal {
        Literal::Atom(atom) => Some(atom),
        _ => None,
    })
}

/// The terms of the goal's required atoms, and of the rules of those predicates that `is_followed`.
fn terms_needed(query: &Query, is_followed: impl Fn(&Predicate) -> bool) -> BTreeSet<SchemaTerm> {
    let (mut terms, mut visited) = (BTreeSet::new(), HashSet::new());
    let mut atoms: Vec<_> = required(&query.goal.body).collect();
    while let Some(atom) = atoms.pop() {
        terms.extend(term_of(atom));
        if is_followed(&atom.predicate) && visited.insert(&atom.predicate) {
            let rules = query.rules.iter().filter(|rule| rule.predicate == atom.predicate);
            atoms.extend(rules.flat_map(|rule| required(&rule.body)));
        }
    }
    terms
}

/// Those of the `missing` terms that leave the goal no row. One alternative that can match clears
/// the others: a union of `dc:title` and `dcterms:title` is not empty for lack of one of them.
fn causes_among(query: &Query, missing: &BTreeSet<SchemaTerm>) -> BTreeSet<SchemaTerm> {
    let mut may_have_rows = HashSet::new();
    loop {
        let may_match = |atom: &Atom| match term_of(atom) {
            Some(term) => !missing.contains(&term),
            None => atom.predicate.is_data() || may_have_rows.contains(&atom.predicate),
        };
        let fires = query.rules.iter().filter(|rule| {
            !may_have_rows.contains(&rule.predicate)
                && (rule.aggregates() || required(&rule.body).all(may_match))
        });
        let more: Vec<_> = fires.map(|rule| &rule.predicate).collect();
        if more.is_empty() {
            return &terms_needed(query, |predicate| !may_have_rows.contains(predicate)) & missing;
        }
        may_have_rows.extend(more);
    }
}

/// What `missing` may be a slip for, the likeliest first: the same name in another namespace, a
/// similar name in its own or in any, and last the same name under each declared prefix.
fn candidates(missing: &SchemaTerm, known: &Summary, prefixes: &Prefixes) -> Vec<SchemaTerm> {
    let known: Vec<_> = match missing.kind {
        Kind::Property => known.properties.keys().map(|iri| split(iri)).collect(),
        Kind::Class => known.classes.iter().flatten().map(|(iri, _)| split(iri)).collect(),
    };
    let (namespace, name) = split(missing.iri.as_str());
    let siblings = known.iter().filter(|(other, _)| *other == namespace).map(|(_, name)| *name);
    let sibling = closest(name, siblings.filter(|other| *other != name));
    let similar = closest(name, known.iter().map(|(_, name)| *name));
    let called = |wanted| known.iter().copied().filter(move |(_, name)| Some(*name) == wanted);
    // A remote source's vocabulary is not known, so the query's own namespaces are tried.
    let mut guesses: Vec<_> = prefixes.iter().map(|(_, other)| (other, name)).collect();
    let shared_start =
        |other: &str| other.bytes().zip(namespace.bytes()).take_while(|(a, b)| a == b).count();
    guesses.sort_by_key(|(other, _)| std::cmp::Reverse(shared_start(other)));

    let ranked = (called(Some(name)).chain(sibling.map(|sibling| (namespace, sibling))))
        .chain(called(similar))
        .chain(guesses);
    let mut seen = HashSet::from([(namespace, name)]);
    let iris = ranked.filter(|parts| seen.insert(*parts));
    let iris = iris.filter_map(|(namespace, name)| NamedNode::new([namespace, name].concat()).ok());
    iris.take(MAX_CANDIDATES).map(|iri| SchemaTerm { kind: missing.kind, iri }).collect()
}

/// The namespace and the local name.
fn split(iri: &str) -> (&str, &str) {
    iri.split_at(iri.rfind(['#', '/', ':']).map_or(0, |separator| separator + 1))
}

fn message(missing: &SchemaTerm, suggestion: Option<&SchemaTerm>, prefixes: &Prefixes) -> String {
    let spell = |term: &SchemaTerm| match prefixes.abbreviate(term.iri.as_str()) {
        Some((prefix, name)) => format!("`{prefix}:{name}`"),
        None => format!("`{}`", term.iri),
    };
    let what = match missing.kind {
        Kind::Property => "the property",
        Kind::Class => "an instance of",
    };
    let hint = suggestion.map(|term| format!(": did you mean {}?", spell(term)));
    format!("no source has {what} {}{}", spell(missing), hint.unwrap_or_default())
}
