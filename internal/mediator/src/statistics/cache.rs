//! Summaries that a query waits for: those that are cheap, have a revision, or have a lifetime that the user chose.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use qel_backend::{Context, ErrorKind, Freshness, Notice, Result};
use qel_model::Summary;

use super::file::{self, Record};
use super::probe::KnownMatches;
use super::renewable::Renewable;
use crate::Source;
use crate::explain::Knowledge;
use crate::failure::retrying;
use crate::locality::Contents;
use crate::run::crashed;

/// For a summary that a peer publishes, and for the knowledge that a source gives none.
pub(super) const DEFAULT_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// A source that takes longer to describe itself, or more than half the time left, is probed instead.
const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(120);

/// Where summaries are kept, and for how long.
#[derive(Debug, Clone, Default)]
pub(crate) struct SummaryCache {
    pub state_dir: Option<Arc<Path>>,
    /// The lifetime that the user chose, if any.
    pub lifetime: Option<Duration>,
    /// The names of the sources that are known to have no subject in common.
    pub(super) disjoint_sources: Arc<Renewable<BTreeSet<String>>>,
}

/// What this process remembers of one source.
#[derive(Debug, Default)]
pub(crate) struct SourceMemory {
    /// Held while describing, so that queries which arrive together share one description.
    describing: tokio::sync::Mutex<()>,
    state: Mutex<State>,
    /// The summary that is made in the background, if the source cannot tell whether it has changed.
    pub(super) background: Renewable<Contents>,
    pub(super) matches: KnownMatches,
}

#[derive(Debug, Default)]
struct State {
    kept: Option<Kept>,
    /// A description that was begun before this time may have missed a write.
    forgotten: Option<SystemTime>,
}

#[derive(Debug, Clone)]
struct Kept {
    record: Record,
    contents: Option<Arc<Contents>>,
}

impl SummaryCache {
    /// The contents of `source` by its summary, or `None` if it gives none.
    pub(super) async fn describe(
        &self,
        source: &Source,
        freshness: Freshness,
        context: &Context,
    ) -> Result<Option<(Arc<Contents>, Knowledge)>> {
        let revision = match freshness {
            Freshness::Live => {
                let summary = summarise(source, true, context).await?;
                return Ok(summary.map(|s| (Arc::new(Contents::summarised(s)), Knowledge::Summary)));
            }
            Freshness::Revision(revision) => Some(revision),
            _ => None,
        };
        let _describing = context.run(async { Ok(source.memory.describing.lock().await) }).await?;
        if let Some(Kept { record, contents }) = self.recall(source, &revision, context).await? {
            let knowledge = match revision {
                Some(_) => Knowledge::Summary,
                None => Knowledge::CachedSummary {
                    age_seconds: record.taken.elapsed().unwrap_or_default().as_secs(),
                },
            };
            return Ok(contents.map(|contents| (contents, knowledge)));
        }
        let (taken, time_allowed) = (SystemTime::now(), time_to_describe(context));
        let summary = summarise(source, revision.is_some(), context).await?;
        let kept = Kept::from(Record { taken, revision, time_allowed, summary });
        self.keep(source, &kept, context).await?;
        Ok(kept.contents.map(|contents| (contents, Knowledge::Summary)))
    }

    /// Has `source` described anew when it is next needed.
    pub(crate) fn forget(&self, source: &Source) {
        *source.memory.state() = State { kept: None, forgotten: Some(SystemTime::now()) };
        source.memory.background.forget();
        self.disjoint_sources.forget();
        if let Some(path) = self.path(source)
            && let Err(error) = std::fs::remove_file(&path)
            && error.kind() != std::io::ErrorKind::NotFound
        {
            tracing::warn!(%error, path = %path.display(), "cannot remove a summary");
        }
    }

    /// Whether another process has lately given up waiting for the summary of `source`.
    pub(super) async fn was_slow(&self, source: &Source, context: &Context) -> bool {
        let Some(path) = self.path(source) else { return false };
        let record = on_file(path, context, file::read).await.ok().flatten().flatten();
        record.is_some_and(|it| {
            it.summary.is_none() && it.taken.elapsed().is_ok_and(|age| age < DEFAULT_LIFETIME)
        })
    }

    /// Tells other processes that `source` gave no summary within `time_allowed`.
    pub(super) async fn note_slow(
        &self,
        source: &Source,
        time_allowed: Duration,
        context: &Context,
    ) -> Result<()> {
        let record =
            Record { taken: SystemTime::now(), revision: None, time_allowed, summary: None };
        match self.path(source) {
            Some(path) => {
                on_file(path, context, move |path| file::write(path, &record)).await.map(drop)
            }
            None => Ok(()),
        }
    }

    async fn recall(
        &self,
        source: &Source,
        revision: &Option<String>,
        context: &Context,
    ) -> Result<Option<Kept>> {
        let holds = |kept: &Kept| {
            let Record { taken, revision: described, time_allowed, summary } = &kept.record;
            let lifetime = self.lifetime.unwrap_or(DEFAULT_LIFETIME);
            let is_young = taken.elapsed().is_ok_and(|age| age < lifetime);
            // A source that was too slow gets another chance when there is far more time.
            let is_final = summary.is_some() || time_to_describe(context) / 2 <= *time_allowed;
            described == revision
                && is_final
                && source.memory.is_after_forgetting(*taken)
                && (is_young || (revision.is_some() && summary.is_some()))
        };
        let remembered = source.memory.state().kept.clone();
        let in_memory = remembered.filter(holds);
        let Some(path) = self.path(source).filter(|_| in_memory.is_none()) else {
            return Ok(in_memory);
        };
        let on_disk =
            on_file(path, context, file::read).await?.flatten().map(Kept::from).filter(holds);
        source.memory.state().kept.clone_from(&on_disk);
        Ok(on_disk)
    }

    async fn keep(&self, source: &Source, kept: &Kept, context: &Context) -> Result<()> {
        if !source.memory.is_after_forgetting(kept.record.taken) {
            return Ok(());
        }
        source.memory.state().kept = Some(kept.clone());
        if let Some(path) = self.path(source) {
            let record = kept.record.clone();
            on_file(path, context, move |path| file::write(path, &record)).await?;
        }
        Ok(())
    }

    fn path(&self, source: &Source) -> Option<PathBuf> {
        Some(file::path(self.state_dir.as_ref()?, source.cache_key.as_ref()?))
    }
}

impl SourceMemory {
    fn is_after_forgetting(&self, taken: SystemTime) -> bool {
        self.state().forgotten.is_none_or(|forgotten| taken >= forgotten)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl From<Record> for Kept {
    fn from(record: Record) -> Self {
        let contents =
            record.summary.clone().map(|summary| Arc::new(Contents::summarised(summary)));
        Self { record, contents }
    }
}

/// Asks `source` for its summary. One that is there but cannot make it has none.
pub(super) async fn summarise(
    source: &Source,
    trusts_empty: bool,
    context: &Context,
) -> Result<Option<Arc<Summary>>> {
    // A summary that lacks a source would rule out its rows in later, complete answers.
    let within =
        context.child().with_timeout(time_to_describe(context)).with_partial_answers(false);
    let error = match retrying(&within, || source.backend().describe(&within)).await {
        // A server that gives up on an aggregate may answer with no groups. A store that really
        // is empty costs little to probe.
        Ok(summary) => {
            return Ok(summary
                .filter(|it| trusts_empty || !it.properties.is_empty())
                .map(Arc::new));
        }
        Err(error) => error,
    };
    within.cancel();
    context.check()?;
    match error.kind() {
        ErrorKind::Unavailable | ErrorKind::Denied | ErrorKind::Config => return Err(error),
        ErrorKind::Unsupported => {}
        _ => context.notify(Notice::Warning(format!(
            "source `{}` gave no summary ({error}), so it is probed instead",
            source.name()
        ))),
    }
    Ok(None)
}

fn time_to_describe(context: &Context) -> Duration {
    context.remaining().map_or(DESCRIBE_TIMEOUT, |left| DESCRIBE_TIMEOUT.min(left / 2))
}

/// A cache that cannot be read or written costs time but no rows, so its errors are warnings.
async fn on_file<T: Send + 'static>(
    path: PathBuf,
    context: &Context,
    work: impl FnOnce(&Path) -> std::io::Result<T> + Send + 'static,
) -> Result<Option<T>> {
    let outcome = tokio::task::spawn_blocking(move || {
        work(&path).map_err(|error| format!("{}: {error}", path.display()))
    });
    let outcome = outcome.await.map_err(|panic| crashed(&panic))?;
    Ok(outcome.map_err(|message| context.notify(Notice::Warning(message))).ok())
}
