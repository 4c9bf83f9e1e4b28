//! Trying again, and doing without a source.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use qel_backend::{Context, Error, ErrorKind, Notice, Result};

use crate::Source;

const MOST_RETRIES: u32 = 4;
const FIRST_WAIT: Duration = Duration::from_millis(50);
/// Without a deadline, a source that asks for a longer wait has failed.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// The retries of one request.
#[derive(Debug, Default)]
pub(crate) struct Backoff {
    retries: u32,
}

/// The sources that a partial answer lacks.
#[derive(Debug, Default)]
pub(crate) struct Missing(Mutex<BTreeMap<usize, Absence>>);

#[derive(Debug)]
struct Absence {
    source: String,
    cause: String,
    rows_may_be_wrong: bool,
}

impl Backoff {
    /// Waits until the request may be sent again, or gives `error` back if that is pointless.
    pub(crate) async fn wait(&mut self, error: Error, context: &Context) -> Result<()> {
        let Some(asked) = error.retry_delay().filter(|_| self.retries < MOST_RETRIES) else {
            return Err(error);
        };
        // Jitter keeps the requests that failed together from returning together.
        let wait =
            asked.max((FIRST_WAIT * (1 << self.retries)).mul_f64(1.0 + fastrand::f64() / 2.0));
        if wait >= context.remaining().unwrap_or(LONGEST_WAIT) {
            return Err(error);
        }
        tracing::debug!(%error, ?wait, "retrying");
        self.retries += 1;
        context
            .run(async {
                tokio::time::sleep(wait).await;
                Ok(())
            })
            .await
    }
}

/// Runs `attempt` until it succeeds, or another try is pointless.
pub(crate) async fn retrying<T, F>(context: &Context, attempt: impl Fn() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let mut backoff = Backoff::default();
    loop {
        match context.run(attempt()).await {
            Err(error) => backoff.wait(error, context).await?,
            done => return done,
        }
    }
}

/// `error` as the failure of `source`. It has been retried here, so it asks for no more tries.
pub(crate) fn blame(source: &Source, error: &Error) -> Error {
    let blamed = Error::new(error.kind(), error.to_string());
    match error.kind() {
        ErrorKind::Query => blamed,
        _ => blamed.context(format_args!("source `{}`", source.name())),
    }
}

impl Missing {
    /// Does without the source at `index` if `context` allows, and otherwise fails by its name.
    pub(crate) fn excuse(
        &self,
        (index, source): (usize, &Source),
        error: &Error,
        fragile: bool,
        context: &Context,
    ) -> Result<()> {
        if !context.allows_partial() || context.check().is_err() || error.kind() == ErrorKind::Query
        {
            return Err(blame(source, error));
        }
        let (source, cause) = (source.name().to_owned(), error.to_string());
        let absence = Absence { source, cause, rows_may_be_wrong: false };
        self.absences().entry(index).or_insert(absence).rows_may_be_wrong |= fragile;
        Ok(())
    }

    /// Whether the source at `index` has failed. If so, its rows are missed once more.
    pub(crate) fn misses_again(&self, index: usize, fragile: bool) -> bool {
        let mut absences = self.absences();
        absences.get_mut(&index).map(|absence| absence.rows_may_be_wrong |= fragile).is_some()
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
