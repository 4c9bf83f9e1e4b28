//! Retries, and partial answers that do without a failed source.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder, Retryable};
use futures::FutureExt;
use qel_backend::{Context, Error, ErrorKind, Notice, Result};

use crate::Source;

const RETRY_POLICY: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(50))
    .with_max_times(4)
    .with_jitter();
/// Without a deadline, a source that asks for a longer wait has failed.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// The retries of a request whose rows are streamed, so that it is not one future to repeat.
#[derive(Debug)]
pub(crate) struct Backoff(ExponentialBackoff);

/// The sources that a partial answer lacks.
#[derive(Debug, Default)]
pub(crate) struct MissingSources(Mutex<BTreeMap<usize, Absence>>);

#[derive(Debug)]
struct Absence {
    source: String,
    cause: String,
    rows_may_be_wrong: bool,
}

impl Default for Backoff {
    fn default() -> Self {
        Self(RETRY_POLICY.build())
    }
}

impl Backoff {
    /// Waits until the request may be sent again, or gives `error` back if that is pointless.
    pub(crate) async fn wait(&mut self, error: Error, context: &Context) -> Result<()> {
        let wait = retry_delay(&error, self.0.next(), context).ok_or(error)?;
        context.run(tokio::time::sleep(wait).map(Ok)).await
    }
}

/// Runs `attempt` until it succeeds, or another try is pointless.
pub(crate) async fn retrying<T, F>(context: &Context, attempt: impl FnMut() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let tries = attempt.retry(RETRY_POLICY).adjust(|error, next| retry_delay(error, next, context));
    context.run(tries).await
}

/// The longer of the `scheduled` wait and the one that the source asks for, if there is time for it.
fn retry_delay(error: &Error, scheduled: Option<Duration>, context: &Context) -> Option<Duration> {
    let wait = error.retry_delay()?.max(scheduled?);
    (wait < context.remaining().unwrap_or(MAX_WAIT))
        .then_some(wait)
        .inspect(|wait| tracing::debug!(%error, ?wait, "retrying"))
}

/// `error` as the failure of `source`. It has been retried here, so it asks for no more tries.
pub(crate) fn name_source(source: &Source, error: &Error) -> Error {
    let named = Error::new(error.kind(), error.to_string());
    match error.kind() {
        ErrorKind::Query => named,
        _ => named.context(format_args!("source `{}`", source.name())),
    }
}

impl MissingSources {
    /// Does without the source at `index` if `context` allows, and otherwise fails by its name.
    pub(crate) fn tolerate(
        &self,
        (index, source): (usize, &Source),
        error: &Error,
        non_monotonic: bool,
        context: &Context,
    ) -> Result<()> {
        if !context.allows_partial() || context.check().is_err() || error.kind() == ErrorKind::Query
        {
            return Err(name_source(source, error));
        }
        let (source, cause) = (source.name().to_owned(), error.to_string());
        let absence = Absence { source, cause, rows_may_be_wrong: false };
        self.absences().entry(index).or_insert(absence).rows_may_be_wrong |= non_monotonic;
        Ok(())
    }

    /// Whether the source at `index` has failed. If so, notes that the caller lacks its rows too.
    pub(crate) fn has_failed(&self, index: usize, non_monotonic: bool) -> bool {
        let mut absences = self.absences();
        absences.get_mut(&index).map(|absence| absence.rows_may_be_wrong |= non_monotonic).is_some()
    }

    /// Tells the user, once for each source.
    pub(crate) fn report(&self, context: &Context) {
        for Absence { source, cause, rows_may_be_wrong } in
            std::mem::take(&mut *self.absences()).into_values()
        {
            context.notify(Notice::Partial { source, cause, rows_may_be_wrong });
        }
    }

    fn absences(&self) -> MutexGuard<'_, BTreeMap<usize, Absence>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
