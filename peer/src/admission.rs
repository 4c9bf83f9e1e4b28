//! The limits on queries from others, whichever way they arrive.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Budget, Context, Error, ErrorKind, Result, RowStream};
use qel_model::Limit;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

/// How far a caller may be ahead of its rate: it may spend this much time's worth of queries at once.
const BURST: Duration = Duration::from_secs(1);
/// How long a query waits for its turn before it is refused.
const PATIENCE: Duration = Duration::from_secs(5);

/// Holds all callers of one server to its limits.
pub(crate) struct Admission {
    budget: Budget,
    /// What this server is known by in [`Context::via`].
    mark: u32,
    running: Arc<Semaphore>,
    /// For each caller, the moment until which it has used up its rate.
    spent: Mutex<HashMap<Option<IpAddr>, Instant>>,
}

impl Admission {
    pub(crate) fn new(budget: Budget) -> Self {
        let running = Arc::new(Semaphore::new(budget.limits().get(Limit::Concurrency)));
        Self { budget, mark: fastrand::u32(..), running, spent: Mutex::default() }
    }

    /// Lets a query whose request has been [throttled](Self::throttle) start, after a short wait if need be.
    ///
    /// # Errors
    /// [`ErrorKind::Unavailable`] when too many queries run, which says when to try again. Also when
    /// the query is part of one that has passed here already.
    pub(crate) async fn admit(&self, context: &Context) -> Result<Permit> {
        if context.via().contains(&self.mark) {
            let message = "the query has come back to a peer that it has passed: \
                           peers use each other as sources, in a loop";
            return Err(Error::new(ErrorKind::Failed, message));
        }
        let limits = self.budget.limits();
        let turn = tokio::time::timeout(PATIENCE, Arc::clone(&self.running).acquire_owned());
        let Ok(Ok(turn)) = turn.await else {
            let message = limits.refusal(Limit::Concurrency).to_string();
            return Err(Error::new(ErrorKind::Unavailable, message).retry_after(BURST));
        };
        Ok(Permit {
            is_timed: context.remaining().is_none_or(|left| limits.time() < left),
            context: self
                .tag_context(context)
                .with_timeout(limits.time())
                .with_budget(&self.budget),
            _turn: turn,
        })
    }

    /// A context for what this server asks of its sources.
    pub(crate) fn tag_context(&self, context: &Context) -> Context {
        context.child().with_via(&[self.mark])
    }

    /// Holds a request of `caller` to its rate, by a short wait if need be.
    ///
    /// # Errors
    /// [`ErrorKind::Limit`], which says when to try again.
    pub(crate) async fn throttle(&self, caller: Option<IpAddr>) -> Result<()> {
        let wait = self.spend(caller, Instant::now())?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        Ok(())
    }

    /// Counts a query against the rate of `caller`, and says how long it has to wait.
    fn spend(&self, caller: Option<IpAddr>, now: Instant) -> Result<Duration> {
        let limits = self.budget.limits();
        let mut spent = self.spent.lock().unwrap_or_else(PoisonError::into_inner);
        if spent.len() == spent.capacity() {
            spent.retain(|_, until| *until > now);
        }
        let until = spent.entry(caller).or_insert(now);
        let next = now.max(*until) + BURST / limits.get(Limit::Rate) as u32;
        let wait = next.saturating_duration_since(now + BURST);
        if wait > BURST {
            return Err(Error::from(limits.refusal(Limit::Rate)).retry_after(wait));
        }
        *until = next;
        Ok(wait)
    }
}

/// One admitted query. Dropping it cancels the query, and lets the next one start.
pub(crate) struct Permit {
    context: Context,
    /// Whether the time limit is what sets the deadline.
    is_timed: bool,
    _turn: OwnedSemaphorePermit,
}

impl Permit {
    /// The context to evaluate the query in.
    pub(crate) fn context(&self) -> &Context {
        &self.context
    }

    /// Holds the answer that `start` begins to the limits.
    ///
    /// A task of its own reads the rows, so a caller that stops reading loses its turn at the deadline all the same.
    #[cfg_attr(not(feature = "network"), allow(dead_code))]
    pub(crate) async fn limit(
        self,
        start: impl Future<Output = Result<RowStream>>,
    ) -> Result<RowStream> {
        let rows = self.context.run(start).await.map_err(|error| self.explain(error))?;
        let (sender, receiver) = mpsc::channel(1);
        let reader = tokio::spawn(async move {
            tokio::select! {
                outcome = self.context.run(self.pass_on(rows, &sender)) => outcome.map_err(|error| self.explain(error)),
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

    async fn pass_on(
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
        if self.is_timed && error.kind() == ErrorKind::Timeout && self.context.check().is_err() {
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
        let pass = admission.admit(&Context::default()).await?;
        pass.limit(async { Ok(stream::repeat(Ok(row)).boxed()) }).await
    }

    #[test]
    fn a_caller_past_its_rate_waits_and_is_then_refused_while_others_pass() {
        let (admission, now) = (admission("rate = 2"), Instant::now());
        let [one, other] = [1, 2].map(|host| Some(IpAddr::from([127, 0, 0, host])));
        let waits = [(); 4].map(|()| admission.spend(one, now).unwrap().as_millis());
        assert_eq!(waits, [0, 0, 500, 1000]);
        assert!(admission.spend(one, now).unwrap_err().retry_delay().is_some());
        assert_eq!(admission.spend(other, now).unwrap(), Duration::ZERO);
        assert_eq!(admission.spend(one, now + 2 * BURST).unwrap(), Duration::ZERO);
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
    async fn a_caller_that_stops_reading_loses_its_turn_at_the_deadline() {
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
