//! Probes: small requests that show which of a query's patterns a source can match.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, ErrorKind, Result};
use qel_model::{Feature, Goal, Query};

use super::cache::DEFAULT_LIFETIME;
use crate::Source;
use crate::failure::retrying;
use crate::locality::Probes;
use crate::pattern::Pattern;
use crate::profile::Shared;

/// A source that is slower, or needs over a quarter of the time left, is taken to match everything.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
const CONCURRENT_PROBES: usize = 4;
const MAX_REMEMBERED: usize = 4096;

/// The patterns that a source has matched lately. If that is stale, it costs a request and no row,
/// whereas a lack of matches must be checked for each query.
#[derive(Debug, Default)]
pub(crate) struct KnownMatches(Shared<HashMap<Pattern, (Instant, Option<u64>)>>);

/// Asks `source` about those of `patterns` that it is not known to match. A probe that fails
/// proves nothing, and the query's own requests report the failure.
pub(super) async fn probe(source: &Source, patterns: &[Pattern], context: &Context) -> Probes {
    let context = &within_budget(context);
    let (mut probes, unknown) = recall(source, patterns);
    let counts = match estimates(source, &unknown, context).await {
        Ok(Some(counts)) => Ok(counts),
        Err(error) if !matches!(error.kind(), ErrorKind::Failed | ErrorKind::Timeout) => Err(error),
        // The server may have failed only at counting.
        _ => first_matches(source, &unknown, context).await,
    };
    probes.extend(remember(source, unknown, counts.unwrap_or_default()));
    probes
}

/// Like [`probe`], but `None` unless the backend makes its own estimates, as those of large stores do.
pub(super) async fn estimate(
    source: &Source,
    patterns: &[Pattern],
    context: &Context,
) -> Option<Probes> {
    let (mut probes, unknown) = recall(source, patterns);
    let counts = estimates(source, &unknown, &within_budget(context)).await.transpose()?;
    probes.extend(remember(source, unknown, counts.unwrap_or_default()));
    Some(probes)
}

fn within_budget(context: &Context) -> Context {
    let timeout = context.remaining().map_or(PROBE_TIMEOUT, |left| PROBE_TIMEOUT.min(left / 4));
    // A partial answer without a match would prove nothing.
    context.child().with_timeout(timeout).with_partial_answers(false)
}

/// What is known of `patterns`, and those of which nothing is.
fn recall(source: &Source, patterns: &[Pattern]) -> (Probes, Vec<Pattern>) {
    let known = source.memory.matches.0.lock();
    let (mut probes, mut unknown) = (Probes::new(), Vec::new());
    for pattern in patterns {
        match known.get(pattern).filter(|(time, _)| time.elapsed() < DEFAULT_LIFETIME) {
            Some(&(_, count)) => _ = probes.insert(pattern.clone(), count),
            None => unknown.push(pattern.clone()),
        }
    }
    (probes, unknown)
}

fn remember(source: &Source, patterns: Vec<Pattern>, counts: Vec<Option<u64>>) -> Probes {
    let probes: Probes = patterns.into_iter().zip(counts).collect();
    let mut known = source.memory.matches.0.lock();
    if known.len() > MAX_REMEMBERED {
        known.clear();
    }
    let matched = probes.iter().filter(|(_, count)| **count != Some(0));
    known.extend(matched.map(|(pattern, &count)| (pattern.clone(), (Instant::now(), count))));
    probes
}

async fn estimates(
    source: &Source,
    patterns: &[Pattern],
    context: &Context,
) -> Result<Option<Vec<Option<u64>>>> {
    if patterns.is_empty() {
        return Ok(Some(Vec::new()));
    }
    let atoms: Vec<_> = patterns.iter().map(|it| it.to_atom(is_quad(source, it))).collect();
    context.run(source.backend().estimate_matches(&atoms, context)).await
}

async fn first_matches(
    source: &Source,
    patterns: &[Pattern],
    context: &Context,
) -> Result<Vec<Option<u64>>> {
    let count = |pattern: Pattern| async move {
        Ok((!retrying(context, || has_match(source, &pattern, context)).await?).then_some(0))
    };
    stream::iter(patterns.to_vec()).map(count).buffered(CONCURRENT_PROBES).try_collect().await
}

/// Asks for the first triple with the constants of `pattern`.
async fn has_match(source: &Source, pattern: &Pattern, context: &Context) -> Result<bool> {
    let atom = pattern.to_atom(is_quad(source, pattern));
    let goal = Goal::select(atom.variables().cloned(), vec![atom.clone().into()]);
    let mut query = Query::new(Vec::new(), goal);
    query.goal.limit = Some(1);
    if !source.answers(&query) {
        query.goal.limit = None;
    }
    let context = context.scoped();
    let mut rows = source.backend().execute(&query, &context).await?;
    while let Some(batch) = rows.try_next().await? {
        if !batch.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn is_quad(source: &Source, pattern: &Pattern) -> bool {
    pattern.any_graph && source.has(Feature::Quads)
}
