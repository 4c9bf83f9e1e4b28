//! The limits on queries from others, whichever way they arrive.

use std::collections::HashMap;
use std::net::IpAddr;
use std::num::{NonZeroU32, NonZeroU64};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, Error, ErrorKind, Result, RowStream};
use serde::Deserialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::config::units;

/// How far a caller may be ahead of its rate: it may spend this much time's worth of queries at once.
const BURST: Duration = Duration::from_secs(1);
/// How long a query waits for its turn before it is refused.
const PATIENCE: Duration = Duration::from_secs(5);

/// The `[limits]` of `peer.toml`: what one query from another peer or over HTTP may take.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Limits {
    /// The time from its start to its last row.
    #[serde(deserialize_with = "units::read_duration")]
    pub time: Duration,
    /// The bytes that evaluating it may hold.
    #[serde(deserialize_with = "units::read_size")]
    pub memory: usize,
    /// The rows of its answer. A longer answer ends in an error.
    pub rows: NonZeroU64,
    /// The queries that one IP address may start in a second. Peer ids cost nothing, so they are no measure.
    pub rate: NonZeroU32,
    /// The queries that run at once, from all callers.
    pub concurrency: NonZeroU32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            time: Duration::from_secs(300),
            memory: 2 << 30,
            rows: const { NonZeroU64::new(100_000_000).unwrap() },
            rate: const { NonZeroU32::new(1000).unwrap() },
            concurrency: const { NonZeroU32::new(64).unwrap() },
        }
    }
}

/// Holds all callers of one server to its [`Limits`].
pub(crate) struct Gate {
    pub(crate) limits: Limits,
    running: Arc<Semaphore>,
    /// For each caller, the moment until which it has used up its rate.
    spent: Mutex<HashMap<Option<IpAddr>, Instant>>,
}

impl Gate {
    pub(crate) fn new(limits: Limits) -> Self {
        let running = Arc::new(Semaphore::new(limits.concurrency.get() as usize));
        Self { limits, running, spent: Mutex::default() }
    }

    /// Lets a query of `caller` start, after a short wait if need be.
    ///
    /// # Errors
    /// [`ErrorKind::Limit`] past the caller's rate and [`ErrorKind::Unavailable`] when too many
    /// queries run. Both say when to try again.
    pub(crate) async fn admit(&self, caller: Option<IpAddr>, context: &Context) -> Result<Pass> {
        let Limits { time, memory, rows, concurrency, .. } = self.limits;
        let wait = self.spend(caller, Instant::now())?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        let turn = tokio::time::timeout(PATIENCE, Arc::clone(&self.running).acquire_owned());
        let Ok(Ok(turn)) = turn.await else {
            let message = format!("this peer is busy: its limit is {concurrency} queries at once");
            return Err(Error::new(ErrorKind::Unavailable, message).retry_after(BURST));
        };
        Ok(Pass {
            time: Some(time).filter(|&time| context.remaining().is_none_or(|left| time < left)),
            context: context.child().with_timeout(time).with_memory_limit(memory),
            rows: rows.get(),
            _turn: turn,
        })
    }

    /// Counts a query against the rate of `caller`, and says how long it has to wait.
    fn spend(&self, caller: Option<IpAddr>, now: Instant) -> Result<Duration> {
        let rate = self.limits.rate;
        let mut spent = self.spent.lock().unwrap_or_else(PoisonError::into_inner);
        if spent.len() == spent.capacity() {
            spent.retain(|_, until| *until > now);
        }
        let until = spent.entry(caller).or_insert(now);
        let next = now.max(*until) + BURST / rate.get();
        let wait = next.saturating_duration_since(now + BURST);
        if wait > BURST {
            let message = format!("too many queries: this peer's limit is {rate} a second");
            return Err(Error::new(ErrorKind::Limit, message).retry_after(wait));
        }
        *until = next;
        Ok(wait)
    }
}

/// One admitted query. Dropping it cancels the query, and lets the next one start.
pub(crate) struct Pass {
    context: Context,
    /// The time limit, if that is what sets the deadline.
    time: Option<Duration>,
    rows: u64,
    _turn: OwnedSemaphorePermit,
}

impl Pass {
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
        if count > self.rows {
            let message = format!("the answer is past this peer's limit of {} rows", self.rows);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(())
    }

    /// Names the time limit in an error that it has caused.
    pub(crate) fn explain(&self, error: Error) -> Error {
        match self.time {
            Some(time) if error.kind() == ErrorKind::Timeout && self.context.check().is_err() => {
                error.context(format!(
                    "this peer's limit is {} a query",
                    humantime::format_duration(time)
                ))
            }
            _ => error,
        }
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.context.cancel();
    }
}

#[cfg(test)]
mod tests {
    use qel_model::RowBatch;

    use super::*;

    fn gate(limits: &str) -> Gate {
        Gate::new(toml::from_str(limits).unwrap())
    }

    async fn endless(gate: &Gate) -> Result<RowStream> {
        let mut row = RowBatch::new(0);
        row.push([]);
        let pass = gate.admit(None, &Context::default()).await?;
        pass.limit(async { Ok(stream::repeat(Ok(row)).boxed()) }).await
    }

    #[test]
    fn a_caller_past_its_rate_waits_and_is_then_refused_while_others_pass() {
        let (gate, now) = (gate("rate = 2"), Instant::now());
        let [one, other] = [1, 2].map(|host| Some(IpAddr::from([127, 0, 0, host])));
        let waits = [(); 4].map(|()| gate.spend(one, now).unwrap().as_millis());
        assert_eq!(waits, [0, 0, 500, 1000]);
        assert!(gate.spend(one, now).unwrap_err().retry_delay().is_some());
        assert_eq!(gate.spend(other, now).unwrap(), Duration::ZERO);
        assert_eq!(gate.spend(one, now + 2 * BURST).unwrap(), Duration::ZERO);
    }

    #[tokio::test]
    async fn a_query_too_many_is_refused_until_another_ends() {
        let gate = gate("concurrency = 1");
        let first = endless(&gate).await.unwrap();
        assert_eq!(endless(&gate).await.err().unwrap().kind(), ErrorKind::Unavailable);
        drop(first);
        assert!(endless(&gate).await.is_ok());
    }

    #[tokio::test]
    async fn a_caller_that_stops_reading_loses_its_turn_at_the_deadline() {
        let gate = gate("concurrency = 1\ntime = '300ms'");
        let unread = endless(&gate).await.unwrap();
        gate.admit(None, &Context::default()).await.unwrap();
        let error = unread.try_collect::<Vec<_>>().await.unwrap_err();
        assert!(error.to_string().starts_with("this peer's limit is 300ms"), "{error}");
    }

    #[tokio::test]
    async fn an_answer_may_reach_the_row_limit_but_not_pass_it() {
        let answer: Vec<_> = endless(&gate("rows = 3")).await.unwrap().collect().await;
        let kinds: Vec<_> =
            answer.iter().map(|batch| batch.as_ref().err().map(Error::kind)).collect();
        assert_eq!(kinds, [None, None, None, Some(ErrorKind::Limit)]);
    }
}
