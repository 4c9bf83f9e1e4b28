//! Finding out what the sources hold.
//!
//! | The source's [`Freshness`] | What the planner is given | Module |
//! | --- | --- | --- |
//! | `Live` | a summary that is made for this query | `cache` |
//! | `Revision` | a summary that is kept until the revision changes | `cache` |
//! | `Unknown`, with a lifetime that the user chose | a summary that is kept for that long | `cache` |
//! | `Unknown` | probes, and perhaps a summary from the background | `unversioned` |
//!
//! A source that gives no summary is probed.

mod cache;
mod file;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod probe;
mod renewable;
mod unversioned;

use std::sync::Arc;
use std::time::Instant;

pub(crate) use cache::{SourceMemory, SummaryCache};
use futures::TryFutureExt;
use futures::future::try_join_all;
use qel_backend::{Context, Freshness, Result};
use qel_model::{Query, Rule, Summary};
use tokio::task::JoinSet;

use self::unversioned::Unversioned;
use crate::Source;
use crate::explain::Knowledge;
use crate::failure::{MissingSources, name_source, retrying};
use crate::locality::{Catalog, Contents, Probed};
use crate::pattern::{Pattern, atoms};
use crate::plan::reads_data_non_monotonically;
use crate::run::crashed;

/// A query with more patterns than this is sent without probing first.
const MAX_PROBES: usize = 32;
/// The share of the time left that a source gets to describe itself and be probed, if the answer may lack it.
const STATISTICS_SHARE_OF_DEADLINE: f64 = 0.6;

/// What is known of the sources before a query.
#[derive(Debug)]
pub(crate) struct Statistics {
    /// The sources that have not failed.
    pub catalog: Catalog,
    /// For each source, how its contents are known.
    pub knowledge: Vec<Knowledge>,
    pub missing: MissingSources,
}

impl Statistics {
    /// Learns what `sources` hold of the patterns in `query`, from all of them side by side.
    pub(crate) async fn for_query(
        query: &Query,
        sources: &[Source],
        cache: &SummaryCache,
        context: &Context,
    ) -> Result<Self> {
        let (query_start, mut statistics) = (Instant::now(), Self::declared(sources));
        let mut patterns = Pattern::all_in(query);
        let reads_data = !patterns.is_empty();
        let has_joins = atoms(query).count() > 1
            || query.goal.aggregates()
            || query.rules.iter().any(Rule::aggregates);
        // A query that is one pattern costs no more than its probe, unless it may be a scan.
        let is_cheap =
            !has_joins && (query.goal.limit.is_some() || patterns.iter().all(Pattern::is_anchored));
        if is_cheap || patterns.len() > MAX_PROBES {
            patterns.clear();
        }
        match sources {
            // With one source there is nothing to choose, but perhaps a join to order.
            [only]
                if only.declared.is_none()
                    && has_joins
                    && !patterns.is_empty()
                    && !only.answers(query) =>
            {
                if let Some(probes) = probe::estimate(only, &patterns, context).await {
                    let probed = Probed { probes, may_be_huge: true, ..Probed::default() };
                    statistics.set(0, Contents::probed(probed).into(), Knowledge::Probes);
                }
            }
            [_, _, ..] if reads_data => {
                let indexes =
                    statistics.describe(query, sources, cache, &patterns, context).await?;
                let group = Unversioned {
                    sources: indexes.iter().map(|&it| &sources[it]).collect(),
                    cache,
                    query_start,
                };
                for (index, (contents, knowledge)) in
                    indexes.iter().zip(group.learn(&patterns, has_joins, context).await?)
                {
                    statistics.set(*index, contents.into(), knowledge);
                }
            }
            _ => {}
        }
        Ok(statistics)
    }

    /// Gets the summaries that a query waits for, and returns the indexes of the sources that have no such.
    async fn describe(
        &mut self,
        query: &Query,
        sources: &[Source],
        cache: &SummaryCache,
        patterns: &[Pattern],
        context: &Context,
    ) -> Result<Vec<usize>> {
        let (patterns, mut tasks) = (Arc::<[Pattern]>::from(patterns), JoinSet::new());
        for (index, source) in sources.iter().enumerate().filter(|(_, s)| s.declared.is_none()) {
            let (source, cache, patterns) = (source.clone(), cache.clone(), patterns.clone());
            let context = context.with_deadline_share(STATISTICS_SHARE_OF_DEADLINE);
            tasks.spawn(async move {
                (index, describe_or_probe(&source, &cache, &patterns, &context).await)
            });
        }
        let mut unversioned = Vec::new();
        while let Some(task) = tasks.join_next().await {
            match task.map_err(|panic| crashed(&panic))? {
                (index, Ok(Some((contents, knowledge)))) => self.set(index, contents, knowledge),
                (index, Ok(None)) => unversioned.push(index),
                (index, Err(error)) => {
                    let non_monotonic = reads_data_non_monotonically(query);
                    self.missing.tolerate(
                        (index, &sources[index]),
                        &error,
                        non_monotonic,
                        context,
                    )?;
                    self.catalog.remove(&index);
                    self.knowledge[index] = Knowledge::Failed;
                }
            }
        }
        Ok(unversioned)
    }

    fn declared(sources: &[Source]) -> Self {
        let known = |source: &Source| {
            source.declared.as_ref().map_or(Knowledge::None, |_| Knowledge::Summary)
        };
        Self {
            knowledge: sources.iter().map(known).collect(),
            catalog: sources
                .iter()
                .map(|it| it.declared.clone().unwrap_or_default())
                .enumerate()
                .collect(),
            missing: MissingSources::default(),
        }
    }

    fn set(&mut self, index: usize, contents: Arc<Contents>, knowledge: Knowledge) {
        self.catalog.insert(index, contents);
        self.knowledge[index] = knowledge;
    }
}

/// One summary of all `sources`, if each gives its own.
pub(crate) async fn merged_summary(
    sources: &[Source],
    cache: &SummaryCache,
    context: &Context,
) -> Result<Option<Summary>> {
    let describe = async |source: &Source| {
        if source.declared.is_some() {
            return Ok(source.declared.clone());
        }
        let freshness = retrying(context, || source.backend().freshness(context)).await?;
        Ok(cache.describe(source, freshness, context).await?.map(|(contents, _)| contents))
    };
    let mut descriptions = Vec::new();
    for source in sources {
        descriptions.push(describe(source).map_err(|error| name_source(source, &error)));
    }
    Ok(try_join_all(descriptions).await?.iter().try_fold(
        Summary::empty(),
        |mut merged, contents| {
            merged.merge(contents.as_ref()?.summary()?);
            Some(merged)
        },
    ))
}

/// `None` for a source whose summary is not waited for.
async fn describe_or_probe(
    source: &Source,
    cache: &SummaryCache,
    patterns: &[Pattern],
    context: &Context,
) -> Result<Option<(Arc<Contents>, Knowledge)>> {
    let freshness = retrying(context, || source.backend().freshness(context)).await?;
    let may_be_huge = freshness == Freshness::Unknown;
    if may_be_huge && cache.lifetime.is_none() {
        return Ok(None);
    }
    match cache.describe(source, freshness, context).await {
        Ok(Some(described)) => return Ok(Some(described)),
        // An endpoint that is too busy to scan itself may still answer the query.
        Err(error) if !may_be_huge => return Err(error),
        _ => context.check()?,
    }
    let probes = probe::probe(source, patterns, context).await;
    let knowledge = if probes.is_empty() { Knowledge::None } else { Knowledge::Probes };
    let contents = Contents::probed(Probed { probes, may_be_huge, ..Probed::default() });
    Ok(Some((contents.into(), knowledge)))
}
