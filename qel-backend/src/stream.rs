//! Streams of rows, and two ways to make one.

use futures::StreamExt;
use futures::stream::{self, BoxStream};
use qel_model::RowBatch;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::{Context, Error, ErrorKind, Result};

/// An answer, in batches. It is complete only if it ends without an error.
pub type RowStream = BoxStream<'static, Result<RowBatch>>;

/// An answer that is already in memory.
pub fn stream_of(rows: RowBatch) -> RowStream {
    stream::iter([Ok(rows)]).boxed()
}

/// Runs `produce` off the async threads, and streams what it sends.
///
/// The producer waits while the reader is behind. Its context is cancelled when the stream is dropped.
///
/// ```
/// use futures::TryStreamExt;
/// use qel_backend::model::RowBatch;
/// use qel_backend::model::oxrdf::Literal;
/// use qel_backend::{Context, blocking_stream};
///
/// # #[tokio::main] async fn main() -> qel_backend::Result<()> {
/// let answer = blocking_stream(&Context::default(), |sender| {
///     let mut rows = RowBatch::new(1);
///     for number in 0..10_000 {
///         rows.push_terms([Some(Literal::from(number).as_ref().into())]);
///         if rows.is_full() {
///             sender.send(rows.take())?;
///         }
///     }
///     sender.send(rows)
/// });
/// assert_eq!(answer.try_fold(0, async |count, rows| Ok(count + rows.len())).await?, 10_000);
/// # Ok(()) }
/// ```
pub fn blocking_stream(
    context: &Context,
    produce: impl FnOnce(&BatchSender) -> Result<()> + Send + 'static,
) -> RowStream {
    let (channel, batches) = mpsc::channel(4);
    let guard = context.scoped();
    let sender = BatchSender { channel, context: guard.clone(), runtime: Handle::current() };
    let producer = tokio::task::spawn_blocking(move || produce(&sender));
    stream::try_unfold((batches, producer, guard), |(mut batches, producer, guard)| async move {
        if let Some(batch) = guard.run(async { Ok(batches.recv().await) }).await? {
            return Ok(Some((batch, (batches, producer, guard))));
        }
        producer.await.map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))?.map(|()| None)
    })
    .boxed()
}

/// The producer's end of a [`blocking_stream`].
#[derive(Debug)]
pub struct BatchSender {
    channel: mpsc::Sender<RowBatch>,
    context: Context,
    runtime: Handle,
}

impl BatchSender {
    /// Sends `rows`, waiting for room.
    ///
    /// # Errors
    /// When the reader has left, or the call is cancelled or past its deadline.
    pub fn send(&self, rows: RowBatch) -> Result<()> {
        self.context.check()?;
        let rows = match self.channel.try_send(rows) {
            Ok(()) => return Ok(()),
            Err(refused) => refused.into_inner(),
        };
        let sending = async {
            let sent = self.channel.send(rows).await;
            sent.map_err(|_| Error::new(ErrorKind::Cancelled, "the reader has left"))
        };
        self.runtime.block_on(self.context.run(sending))
    }

    /// The context to check during long work. It also stops when the reader leaves.
    pub fn context(&self) -> &Context {
        &self.context
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn a_producer_stops_at_the_deadline_although_nobody_reads() {
        let (tell, ended) = tokio::sync::oneshot::channel();
        let context = Context::default().with_timeout(Duration::from_millis(200));
        let _unread = blocking_stream(&context, |sender| {
            let error = std::iter::repeat(RowBatch::new(0)).find_map(|it| sender.send(it).err());
            tell.send(error.map(|error| error.kind())).unwrap();
            Ok(())
        });
        let ended = tokio::time::timeout(Duration::from_secs(60), ended).await;
        assert_eq!(ended.unwrap().unwrap(), Some(ErrorKind::Timeout));
    }
}
