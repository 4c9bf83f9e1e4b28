//! A source of which only a part can be seen, as a backend.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Result, RowStream, Translation, async_trait,
};
use qel_mediator::{Mediator, names_a_blank_node};
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{Arg, Atom, Capabilities, Feature, Goal, Literal, Predicate, Query, Rule, Summary};

use crate::mapping::property;
use crate::{AccessRules, Credentials, Mapping, Subset, canonical};

/// The triples of some sources that a [`Subset`] selects and [`AccessRules`] show. It is read-only.
///
/// Its summary, errors and warnings say nothing about the other triples. Under access rules,
/// neither do the order of its rows and its blank node labels.
#[derive(Debug, Clone)]
pub struct Restricted {
    all: Mediator,
    subset: Option<Arc<Subset>>,
    /// The derived properties whose summaries describe more than is derived.
    filtered: Arc<BTreeSet<NamedNode>>,
    access: Option<Arc<AccessRules>>,
    asker: Credentials,
    logged_failure: Arc<Mutex<String>>,
}

impl Restricted {
    /// Shows of `all` what `subset` selects and `access` shows to a stranger. `mappings` are all
    /// the mappings and views inside `all`, the innermost first.
    pub fn new(
        all: Mediator,
        mappings: &[Mapping],
        subset: Option<Subset>,
        access: Option<AccessRules>,
    ) -> Self {
        let mut filtered = BTreeSet::new();
        for rule in mappings.iter().flat_map(|mapping| &mapping.rules) {
            if copied_property(rule).is_none_or(|copied| filtered.contains(copied)) {
                filtered.extend(property(rule).cloned());
            }
        }
        let (subset, access) = (subset.map(Arc::new), access.map(Arc::new));
        Self {
            all,
            subset,
            filtered: Arc::new(filtered),
            access,
            asker: Credentials::default(),
            logged_failure: Arc::default(),
        }
    }

    /// Whether what it shows depends on who asks.
    pub fn is_personal(&self) -> bool {
        self.access.is_some()
    }

    /// What `asker` may see.
    #[must_use]
    pub fn for_asker(&self, asker: Credentials) -> Self {
        Self { asker, ..self.clone() }
    }

    /// The access rules come last, so that they read the triples outside the subset too.
    fn rewrite(&self, query: &Query) -> Query {
        let query =
            self.subset.as_ref().map_or_else(|| query.clone(), |subset| subset.rewrite(query));
        self.access.iter().fold(query, |query, access| access.rewrite(&query, &self.asker))
    }
}

#[async_trait]
impl Backend for Restricted {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = self.all.capabilities();
        if self.is_personal() {
            // What only the engine does, such as a limit inside a rule, depends on the order of its
            // input. It is left to the caller, whose input is canonical.
            capabilities = capabilities.intersection(&Capabilities::all());
            capabilities.features.remove(&Feature::StableBlankNodes);
        }
        capabilities
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        self.all.translate(&self.rewrite(query))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        // A source's own labels depend on all its data, so they must not be open to guessing.
        if self.is_personal() && names_a_blank_node(query) {
            let message = "a blank node's label holds only within one answer here";
            return Err(Error::new(ErrorKind::Query, message));
        }
        // Only the caller knows what a gap would spoil.
        let inner =
            context.clone().with_own_notices().with_partial_answers(false).with_hidden_data();
        let query = self.rewrite(query);
        let rows = if self.is_personal() {
            canonical::execute(&self.all, &query, &inner).await
        } else {
            Backend::execute(&self.all, &query, &inner).await
        };
        let context = context.clone();
        let at_end = stream::once(async move {
            for notice in inner.notices() {
                tracing::warn!(%notice, "a source of restricted data warns");
                context.notify(Notice::Warning(WITHHELD_WARNING.to_owned()));
            }
            None
        });
        Ok(rows
            .map_err(conceal)?
            .map_err(conceal)
            .chain(at_end.filter_map(std::future::ready))
            .boxed())
    }

    /// Under access rules there is no summary: a hub shows one to every asker.
    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let Some(subset) = self.subset.as_ref().filter(|_| !self.is_personal()) else {
            return Ok(None);
        };
        let all = self.all.describe(&context.clone().with_own_notices()).await;
        let all = all.map_err(|error| {
            // A provider describes itself every second.
            let mut logged = self.logged_failure.lock().unwrap_or_else(PoisonError::into_inner);
            let is_new = std::mem::replace(&mut *logged, error.to_string()) != error.to_string();
            if is_new { conceal(error) } else { without_cause(error) }
        })?;
        Ok(all.map(|all| subset.describe(all, &self.filtered)))
    }
}

const WITHHELD_WARNING: &str = "a source's data may be old or incomplete: its warning could quote restricted data, so only its owner's log has it";

/// Logs `error`, and gives what the asker may know of it.
fn conceal(error: Error) -> Error {
    if may_quote_data(&error) {
        tracing::warn!(%error, "a source of restricted data failed");
    }
    without_cause(error)
}

fn without_cause(error: Error) -> Error {
    let message = "the cause could quote restricted data, so only the owner's log has it";
    if may_quote_data(&error) { Error::new(error.kind(), message) } else { error }
}

/// A source's own message may, as that about a malformed line does.
fn may_quote_data(error: &Error) -> bool {
    use ErrorKind::{Cancelled, Limit, Query, Timeout};
    !matches!(error.kind(), Cancelled | Limit | Query | Timeout)
}

/// The property that `rule` copies whole, as `dc:title(X, T) :- shop:label(X, T)` does.
fn copied_property(rule: &Rule) -> Option<&NamedNode> {
    let [Literal::Atom(Atom { predicate: Predicate::Triple, args, .. })] = &rule.body[..] else {
        return None;
    };
    let [Arg::Variable(subject), Arg::Term(Term::NamedNode(property)), Arg::Variable(object)] =
        &args[..]
    else {
        return None;
    };
    let is_in_head = |variable| rule.head.iter().any(|output| output.variable() == Some(variable));
    (subject != object && !rule.aggregates() && is_in_head(subject) && is_in_head(object))
        .then_some(property)
}

/// A text that is the same for two lists of mappings if they have the same rules, wherever their files are.
pub fn fingerprint(mappings: &[Mapping]) -> String {
    let text = |mapping: &Mapping| {
        qel_languages::qel::write(&Query::new(
            mapping.rules.clone(),
            Goal::new(Vec::new(), Vec::new()),
        ))
    };
    mappings.iter().map(text).collect()
}
