//! Sources that cannot tell whether they have changed, as SPARQL endpoints cannot.
//!
//! Only a probe, made for the query at hand, rules such a source out. Where several of them match
//! one pattern, two further facts can show that a join stays inside each:
//!
//! | Fact | From | Shows to be local |
//! | --- | --- | --- |
//! | Their IRIs have different authorities | a summary of each | any join on those IRIs |
//! | They have no subject in common | the subjects of each | joins and groups on a subject |
//!
//! Both read whole stores. So they are got in the background, only from small stores, and are
//! relied on only briefly: see [`Renewable`](super::renewable::Renewable).

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use futures::future::{join_all, try_join_all};
use futures::{FutureExt, TryStreamExt};
use qel_backend::{Context, Result};
use qel_model::{Arg, Atom, Goal, Query, Variable};

use super::cache::{SummaryCache, summarise};
use super::probe;
use super::renewable::{Attempt, Renewal};
use crate::Source;
use crate::explain::Knowledge;
use crate::locality::{Contents, Domain, Probed, Probes};
use crate::pattern::Pattern;
use crate::profile::Shared;

/// The longest that a query waits for each of the two facts.
const MAX_WAIT: Duration = Duration::from_millis(500);
const BACKGROUND_TIMEOUT: Duration = Duration::from_secs(60);
/// The most subjects that are read from all sources together.
const MAX_SUBJECTS: usize = 1_000_000;
/// A pattern with no more matches makes bound joins so cheap that locality is not worth a wait.
const SELECTIVE_MATCHES: u64 = 200;

/// Some such sources, while one query is planned.
pub(super) struct Unversioned<'a> {
    pub sources: Vec<&'a Source>,
    pub cache: &'a SummaryCache,
    pub query_start: Instant,
}

impl Unversioned<'_> {
    /// What each source holds of `patterns`. `has_joins` says whether locality could change the plan.
    pub(super) async fn learn(
        &self,
        patterns: &[Pattern],
        has_joins: bool,
        context: &Context,
    ) -> Result<Vec<(Contents, Knowledge)>> {
        let probes =
            join_all(self.sources.iter().map(|source| self.probe(source, patterns, context))).await;
        let may_match = |probes: &Probes, pattern| probes.get(pattern) != Some(&Some(0));
        let is_shared = |pattern| probes.iter().filter(|it| may_match(it, pattern)).count() > 1;
        let overlaps = if patterns.is_empty() {
            self.sources.len() > 1
        } else {
            patterns.iter().any(is_shared)
        };
        if has_joins && overlaps {
            let matches =
                |pattern: &Pattern| probes.iter().map(|it| *it.get(pattern)?).sum::<Option<u64>>();
            let is_selective = |it: &Pattern| {
                it.is_anchored() && matches(it).is_some_and(|n| n <= SELECTIVE_MATCHES)
            };
            let may_wait = !patterns.iter().any(is_selective);
            self.renew_summaries(may_wait, context).await?;
            self.renew_subjects(may_wait, context).await?;
        }
        Ok(self
            .sources
            .iter()
            .zip(probes)
            .map(|(source, probes)| self.contents(source, probes))
            .collect())
    }

    /// A summary that is relied on says which patterns have matches. Only the others are checked.
    async fn probe(&self, source: &Source, patterns: &[Pattern], context: &Context) -> Probes {
        let kept = source.memory.background.latest();
        let trusted = kept
            .as_ref()
            .and_then(|it| it.trusted(self.query_start))
            .filter(|_| self.has_own_authority(source));
        let is_in_doubt =
            |pattern: &&Pattern| trusted.is_none_or(|it| it.triples(pattern).is_none());
        probe::probe(source, &Vec::from_iter(patterns.iter().filter(is_in_doubt).cloned()), context)
            .await
    }

    fn contents(&self, source: &Source, probes: Probes) -> (Contents, Knowledge) {
        let attempt = source.memory.background.latest();
        let kept = attempt.as_ref().and_then(|it| it.value.clone());
        let mut matched = probes.iter().filter(|(_, count)| count.is_some_and(|it| it > 0));
        let is_stale = kept
            .as_ref()
            .is_some_and(|kept| matched.any(|(pattern, _)| kept.triples(pattern).is_none()));
        if is_stale {
            self.cache.forget(source);
        }
        let summary = attempt.filter(|it| !is_stale && it.trusted(self.query_start).is_some());
        let subjects = (self.cache.disjoint_sources.latest()).filter(|it| {
            it.trusted(self.query_start).is_some_and(|names| names.contains(source.name()))
        });
        let ends = [summary.as_ref().map(|it| it.ended), subjects.as_ref().map(|it| it.ended)];
        let knowledge = match ends.into_iter().flatten().min() {
            Some(oldest) if oldest >= self.query_start => Knowledge::Summary,
            Some(oldest) => Knowledge::CachedSummary { age_seconds: oldest.elapsed().as_secs() },
            None if probes.is_empty() => Knowledge::None,
            None => Knowledge::Probes,
        };
        let (trusts_prefixes, has_own_subjects) = (summary.is_some(), subjects.is_some());
        let probed = Probed { probes, kept, trusts_prefixes, has_own_subjects, may_be_huge: true };
        (Contents::probed(probed), knowledge)
    }

    async fn renew_summaries(&self, may_wait: bool, context: &Context) -> Result<()> {
        let renew = |&source| self.renew_summary(source, may_wait, context);
        try_join_all(self.sources.iter().map(renew).collect::<Vec<_>>()).await.map(drop)
    }

    async fn renew_summary(
        &self,
        source: &Source,
        may_wait: bool,
        context: &Context,
    ) -> Result<()> {
        let latest = source.memory.background.latest();
        // A process that asks one query would end before work that it does not wait for.
        let is_first = source.memory.background.is_first_use();
        let is_wanted = match &latest {
            None => !is_first || (may_wait && !self.cache.was_slow(source, context).await),
            // Where the authorities are shared only its counts are of use, and those age slowly.
            Some(it) => {
                it.is_due(self.query_start)
                    && (it.value.is_none() || self.has_own_authority(source))
            }
        };
        if !is_wanted {
            return Ok(());
        }
        let (own, background) = (source.clone(), background_context(context));
        let renewal = source.memory.background.renew(async move {
            summarise(&own, false, &background).await.ok().flatten().map(Contents::kept)
        });
        if may_wait && latest.map_or(is_first, |it| self.is_worth_waiting_for(&it)) {
            wait_briefly(renewal, context).await?;
            if is_first && source.memory.background.latest().is_none_or(|it| it.value.is_none()) {
                self.cache.note_slow(source, MAX_WAIT, context).await?;
            }
        }
        Ok(())
    }

    async fn renew_subjects(&self, may_wait: bool, context: &Context) -> Result<()> {
        let small =
            self.sources.iter().filter_map(|&source| Some((source, subject_prefixes(source)?)));
        let small: Vec<_> = small.collect();
        let domains = Vec::from_iter(small.iter().map(|(_, prefixes)| prefixes).enumerate());
        let latest = self.cache.disjoint_sources.latest();
        if latest.as_ref().is_some_and(|it| !it.is_due(self.query_start))
            || self.sources.iter().any(|source| source.memory.background.latest().is_none())
            || !Domain::meet_across_sources([domains.clone(), domains])
        {
            return Ok(());
        }
        let is_first = self.cache.disjoint_sources.is_first_use();
        let group = small.iter().map(|&(source, _)| source.clone()).collect();
        let renewal =
            self.cache.disjoint_sources.renew(check_disjoint(group, background_context(context)));
        if may_wait && latest.map_or(is_first, |it| self.is_worth_waiting_for(&it)) {
            wait_briefly(renewal, context).await?;
        }
        Ok(())
    }

    fn is_worth_waiting_for<T>(&self, previous: &Attempt<T>) -> bool {
        previous.took < MAX_WAIT && previous.trusted(self.query_start).is_none()
    }

    /// Whether `source` has subjects of an authority that no other source has.
    fn has_own_authority(&self, source: &Source) -> bool {
        let others = self.sources.iter().filter(|other| other.name() != source.name());
        let others =
            Domain::union(&Vec::from_iter(others.filter_map(|other| subject_prefixes(other))));
        subject_prefixes(source).is_some_and(|own| Domain::union([&own, &others]) != others)
    }
}

/// The IRIs that are subjects at `source`, by its latest summary.
fn subject_prefixes(source: &Source) -> Option<Domain> {
    let contents = source.memory.background.latest()?.value?;
    let mut domain = contents.triples(&Pattern::ANY)?.columns.swap_remove(0).domain;
    domain.blank = false;
    Some(domain)
}

/// The names of `sources`, if no IRI is a subject at two of them.
async fn check_disjoint(sources: Vec<Source>, context: Context) -> Option<BTreeSet<String>> {
    let subject = Variable::new("S");
    let body = vec![Atom::triple(subject.clone(), Arg::Any, Arg::Any).into()];
    let query = Query::new(Vec::new(), Goal::select([subject], body));
    // Two subjects with one hash are taken to be the same, which only forgoes an optimisation.
    let (hasher, owners) = (RandomState::new(), Shared::new(HashMap::new()));
    let read = async |(index, source): (usize, &Source)| {
        source.answers(&query).then_some(())?;
        let mut batches = source.backend().execute(&query, &context).await.ok()?;
        while let Some(rows) = context.run(batches.try_next()).await.ok()? {
            let mut owners = owners.lock();
            let mut iris = rows.rows().filter_map(|row| row.get(0)).filter(|term| term.is_iri());
            let is_disjoint =
                iris.all(|iri| *owners.entry(hasher.hash_one(iri)).or_insert(index) == index);
            (is_disjoint && owners.len() <= MAX_SUBJECTS).then_some(())?;
        }
        Some(source.name().to_owned())
    };
    let mut names = BTreeSet::new();
    for member in sources.iter().enumerate() {
        names.insert(read(member).await?);
    }
    Some(names)
}

/// A context that outlives the query, and still shows a peer that is asked where the query has been.
fn background_context(query: &Context) -> Context {
    Context::default().with_via(query.via()).with_timeout(BACKGROUND_TIMEOUT)
}

async fn wait_briefly(renewal: Renewal, context: &Context) -> Result<()> {
    let wait = context.remaining().map_or(MAX_WAIT, |left| MAX_WAIT.min(left / 10));
    context.run(tokio::time::timeout(wait, renewal).map(Ok)).await.map(drop)
}
