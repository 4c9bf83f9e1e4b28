//! Admission control: the limits on queries from others, over HTTP or from the network.

mod rate;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use governor::clock::MonotonicClock;
use qel_backend::{Budget, Context, Error, ErrorKind, Result, RowStream};
use qel_model::Limit;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use self::rate::RateLimit;

/// How long a query waits for a free slot before it is refused.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);
/// When a caller that found no free slot is told to try again.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// Applies one server's limits to all its callers.
pub(crate) struct Admission {
    budget: Budget,
    /// This server's id in [`Context::via`].
    server_id: u32,
    slots: Arc<Semaphore>,
    rate: RateLimit,
}

impl Admission {
    pub(crate) fn new(budget: Budget) -> Self {
        let slots = Arc::new(Semaphore::new(budget.limits().get(Limit::Concurrency)));
        let rate = RateLimit::new(budget.limits().get(Limit::Rate), MonotonicClock);
        Self { budget, server_id: fastrand::u32(..), slots, rate }
    }

    /// Lets a query whose request has been [throttled](Self::throttle) start, after a short wait if need be.
    ///
    /// # Errors
    /// [`ErrorKind::Unavailable`] when too many queries run, which says when to try again. Also when
    /// the query is part of one that has passed here already.
    pub(crate) async fn admit(&self, context: &Context) -> Result<Permit> {
        if context.via().contains(&self.server_id) {
            let message = "the query has come back to a peer that it has passed: \
                           peers use each other as sources, in a loop";
            return Err(Error::new(ErrorKind::Failed, message));
        }
        let limits = self.budget.limits();
        let slot = tokio::time::timeout(QUEUE_TIMEOUT, Arc::clone(&self.slots).acquire_owned());
        let Ok(Ok(slot)) = slot.await else {
            let message = limits.refusal(Limit::Concurrency).to_string();
            return Err(Error::new(ErrorKind::Unavailable, message).retry_after(RETRY_DELAY));
        };
        Ok(Permit {
            has_limit_as_deadline: context.remaining().is_none_or(|left| limits.time() < left),
            context: self
                .tag_context(context)
                .with_timeout(limits.time())
                .with_budget(&self.budget),
            _slot: slot,
        })
    }

    /// A child of `context` that names this server, so that a query which loops back is noticed.
    pub(crate) fn tag_context(&self, context: &Context) -> Context {
        context.child().with_via(&[self.server_id])
    }

    /// Applies the rate limit to a request of `caller`, which may delay it by up to a second.
    ///
    /// # Errors
    /// [`ErrorKind::Limit`], which says when to try again.
    pub(crate) async fn throttle(&self, caller: Option<IpAddr>) -> Result<()> {
        let refusal =
            |delay| Error::from(self.budget.limits().refusal(Limit::Rate)).retry_after(delay);
        let wait = self.rate.acquire(caller).map_err(refusal)?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        Ok(())
    }
}

/// One admitted query. Dropping it cancels the query, and lets the next one start.
pub(crate) struct Permit {
    context: Context,
    /// Whether the deadline comes from the `time` limit, and not from the caller.
    has_limit_as_deadline: bool,
    _slot: OwnedSemaphorePermit,
}

impl Permit {
    /// The context to evaluate the query in.
    pub(crate) fn context(&self) -> &Context {
        &self.context
    }

    /// Applies the limits on time and rows to the answer that `start` begins.
    ///
    /// A task of its own reads the rows, so a caller that stops reading loses its slot at the deadline all the same.
    #[cfg_attr(not(feature = "network"), allow(dead_code))]
    pub(crate) async fn limit(
        self,
        start: impl Future<Output = Result<RowStream>>,
    ) -> Result<RowStream> {
        let rows = self.context.run(start).await.map_err(|error| self.explain(error))?;
        let (sender, receiver) = mpsc::channel(1);
        let reader = tokio::spawn(async move {
            tokio::select! {
                outcome = self.context.run(self.forward(rows, &sender)) => outcome.map_err(|error| self.explain(error)),
                () = sender.closed() => Ok(()),
            }
        });
        let rows = stream::try_unfold((receiver, reader), |(mut receiver, reader)| async move {
            if let Some(batch) = receiver.recv().await {
                return Ok(Some((batch, (receiver, reader))));
            }
            reader
                .await
                .map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?
                .map(|()| None)
        });
        Ok(rows.boxed())
    }

    async fn forward(
        &self,
        mut rows: RowStream,
        sender: &mpsc::Sender<qel_model::RowBatch>,
    ) -> Result<()> {
        let mut count = 0;
        while let Some(batch) = rows.try_next().await? {
            count += batch.len() as u64;
            self.check_rows(count)?;
            if sender.send(batch).await.is_err() {
                break;
            }
        }
        Ok(())
    }

    /// Refuses an answer that has reached `count` rows, if those are too many.
    pub(crate) fn check_rows(&self, count: u64) -> Result<()> {
        Ok(self.context.limits().check(Limit::Rows, count.try_into().unwrap_or(usize::MAX))?)
    }

    /// Names the time limit in an error that it has caused.
    pub(crate) fn explain(&self, error: Error) -> Error {
        if self.has_limit_as_deadline
            && error.kind() == ErrorKind::Timeout
            && self.context.check().is_err()
        {
            error.context(self.context.limits().refusal(Limit::Time))
        } else {
            error
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.context.cancel();
    }
}

#[cfg(test)]
mod tests {
    use qel_model::RowBatch;

    use super::*;

    fn admission(limits: &str) -> Admission {
        Admission::new(Budget::new(toml::from_str(limits).unwrap()))
    }

    async fn endless(admission: &Admission) -> Result<RowStream> {
        let mut row = RowBatch::new(0);
        row.push([]);
        let permit = admission.admit(&Context::default()).await?;
        permit.limit(async { Ok(stream::repeat(Ok(row)).boxed()) }).await
    }

    #[tokio::test]
    async fn a_query_too_many_is_refused_until_another_ends() {
        let admission = admission("concurrency = 1");
        let first = endless(&admission).await.unwrap();
        assert_eq!(endless(&admission).await.err().unwrap().kind(), ErrorKind::Unavailable);
        drop(first);
        assert!(endless(&admission).await.is_ok());
    }

    #[tokio::test]
    async fn a_caller_that_stops_reading_loses_its_slot_at_the_deadline() {
        let admission = admission("concurrency = 1\ntime = '300ms'");
        let unread = endless(&admission).await.unwrap();
        admission.admit(&Context::default()).await.unwrap();
        let error = unread.try_collect::<Vec<_>>().await.unwrap_err();
        assert!(error.to_string().contains("the limit `time` is 300ms"), "{error}");
    }

    #[tokio::test]
    async fn an_answer_may_reach_the_row_limit_but_not_pass_it() {
        let answer: Vec<_> = endless(&admission("rows = 3")).await.unwrap().collect().await;
        let kinds: Vec<_> =
            answer.iter().map(|batch| batch.as_ref().err().map(Error::kind)).collect();
        assert_eq!(kinds, [None, None, None, Some(ErrorKind::Limit)]);
    }
}
