//! Finding out what the sources hold.

mod cache;
mod file;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use cache::{SourceMemory, SummaryCache};
use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, Notice, Result};
use qel_model::{Arg, Atom, Goal, Query, Variable};

use crate::Source;
use crate::explain::Knowledge;
use crate::failure::{MissingSources, retrying};
use crate::locality::{Catalog, Contents};
use crate::pattern::Pattern;
use crate::plan::reads_data_non_monotonically;
use crate::run::crashed;

/// A query with more patterns than this is sent without probing first.
const MAX_PROBES: usize = 32;
const CONCURRENT_PROBES: usize = 4;
/// The share of the time left that a source gets to describe itself and be probed, if the answer may lack it.
const STATISTICS_SHARE_OF_DEADLINE: f64 = 0.6;

/// What is known of the sources before a query.
#[derive(Debug, Default)]
pub(crate) struct Statistics {
    /// The sources that have not failed.
    pub catalog: Catalog,
    /// For each source, how its contents are known.
    pub knowledge: Vec<Knowledge>,
    pub missing: MissingSources,
}

impl Statistics {
    /// Describes the sources side by side, and probes for `query` those that cannot be described.
    /// The only source is asked nothing, because there is nothing to choose.
    pub(crate) async fn for_query(
        query: &Query,
        sources: &[Source],
        cache: &SummaryCache,
        context: &Context,
    ) -> Result<Self> {
        let patterns = Pattern::all_in(query);
        if sources.len() > 1 && !patterns.is_empty() {
            // Probing for the only pattern would be asking the query twice.
            let probes =
                if (2..=MAX_PROBES).contains(&patterns.len()) { &patterns[..] } else { &[] };
            return Self::of(sources, cache, probes, reads_data_non_monotonically(query), context)
                .await;
        }
        let mut statistics = Self::declared(sources);
        for index in 0..sources.len() {
            statistics.catalog.entry(index).or_default();
        }
        Ok(statistics)
    }

    /// `non_monotonic` says whether the lack of a source can make rows wrong.
    pub(crate) async fn of(
        sources: &[Source],
        cache: &SummaryCache,
        probes: &[Pattern],
        non_monotonic: bool,
        context: &Context,
    ) -> Result<Self> {
        let mut statistics = Self::declared(sources);
        let probes = Arc::<[Pattern]>::from(probes);
        let mut tasks = tokio::task::JoinSet::new();
        for (index, source) in sources.iter().enumerate().filter(|(_, s)| s.declared.is_none()) {
            let (source, cache, probes) = (source.clone(), cache.clone(), probes.clone());
            let context = context.with_deadline_share(STATISTICS_SHARE_OF_DEADLINE);
            tasks.spawn(async move { (index, learn(&source, &cache, &probes, &context).await) });
        }
        while let Some(task) = tasks.join_next().await {
            match task.map_err(|panic| crashed(&panic))? {
                (index, Ok((contents, knowledge))) => {
                    statistics.catalog.insert(index, contents);
                    statistics.knowledge[index] = knowledge;
                }
                (index, Err(error)) => {
                    statistics.missing.tolerate(
                        (index, &sources[index]),
                        &error,
                        non_monotonic,
                        context,
                    )?;
                    statistics.knowledge[index] = Knowledge::Failed;
                }
            }
        }
        if cache.warns() {
            statistics.warn_of_age(sources, context);
        }
        Ok(statistics)
    }

    fn declared(sources: &[Source]) -> Self {
        let declared = sources.iter().map(|source| source.declared.clone());
        let known = |contents: Option<_>| contents.map_or(Knowledge::None, |_| Knowledge::Summary);
        Self {
            knowledge: declared.clone().map(known).collect(),
            catalog: declared
                .enumerate()
                .filter_map(|(i, contents)| Some((i, contents?)))
                .collect(),
            missing: MissingSources::default(),
        }
    }

    /// A kept summary may be stale and hide rows, so the user hears of it.
    fn warn_of_age(&self, sources: &[Source], context: &Context) {
        let aged: Vec<_> = (self.knowledge.iter().zip(sources))
            .filter_map(|(knowledge, source)| match knowledge {
                Knowledge::CachedSummary { age_seconds } => Some((*age_seconds, source.name())),
                _ => None,
            })
            .collect();
        let Some(&(age, name)) = aged.iter().max() else { return };
        let which = match aged.len() {
            1 => format!("a summary of `{name}` that is"),
            count => format!("summaries of {count} sources that are up to"),
        };
        let age = humantime::format_duration(Duration::from_secs(age.max(1)));
        context.notify(Notice::Warning(format!(
            "planned with {which} {age} old: if the data has changed since, use --refresh"
        )));
    }
}

async fn learn(
    source: &Source,
    cache: &SummaryCache,
    probes: &[Pattern],
    context: &Context,
) -> Result<(Arc<Contents>, Knowledge)> {
    if let Some(described) = cache.describe(source, context).await? {
        return Ok(described);
    }
    let lacking = |pattern: Pattern| async move {
        Ok((!retrying(context, || has_match(source, &pattern, context)).await?).then_some(pattern))
    };
    let outcomes = stream::iter(probes.to_vec()).map(lacking).buffered(CONCURRENT_PROBES);
    let absent: Result<Vec<_>> = outcomes.try_collect().await;
    let knowledge = if probes.is_empty() { Knowledge::None } else { Knowledge::Probes };
    Ok((Arc::new(Contents::lacking(absent?.into_iter().flatten().collect())), knowledge))
}

/// Asks for the first triple with the constants of `pattern`.
async fn has_match(source: &Source, pattern: &Pattern, context: &Context) -> Result<bool> {
    let args = pattern.constants.iter().zip(["S", "P", "O"]).map(|(constant, name)| {
        constant.clone().map_or_else(|| Variable::new(name).into(), Arg::Term)
    });
    let atom = Atom::new(qel_model::Predicate::Triple, args);
    let goal = Goal::select(atom.variables().cloned(), vec![atom.clone().into()]);
    let mut query = Query::new(Vec::new(), goal);
    query.goal.limit = Some(1);
    if !source.answers(&query) {
        query.goal.limit = None;
    }
    // A partial answer without a match would prove nothing.
    let context = context.child().with_partial_answers(false);
    let mut rows = source.backend().execute(&query, &context).await?;
    while let Some(batch) = rows.try_next().await? {
        if !batch.is_empty() {
            context.cancel();
            return Ok(true);
        }
    }
    Ok(false)
}
