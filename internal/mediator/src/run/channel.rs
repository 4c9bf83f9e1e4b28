//! A stream of rows that tasks and threads write to, with backpressure.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use qel_backend::{Error, ErrorKind, Result, RowStream};
use qel_model::RowBatch;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

/// How far the writers may run ahead of the reader.
#[derive(Debug, Clone, Copy)]
pub(super) enum ReadAhead {
    /// A few batches, so that memory stays constant.
    Bounded,
    /// A few batches and then slowly. The reader may not want the rest; but it may also be
    /// waiting for a request that needs the connection which these writers hold.
    Throttled,
    /// Far, because the reader will keep every row anyway.
    Large,
}

/// The writers' end of the stream.
#[derive(Debug, Clone)]
pub(super) struct Sink {
    channel: mpsc::UnboundedSender<(RowBatch, Option<OwnedSemaphorePermit>)>,
    room: Arc<Semaphore>,
    read_ahead: ReadAhead,
}

/// Starts `produce`, and streams what it sends and then its error. Dropping the stream aborts it.
pub(super) fn spawn_producer<F>(
    runtime: &Handle,
    read_ahead: ReadAhead,
    produce: impl FnOnce(Sink) -> F,
) -> RowStream
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (channel, batches) = mpsc::unbounded_channel();
    let room =
        Arc::new(Semaphore::new(if matches!(read_ahead, ReadAhead::Large) { 1024 } else { 4 }));
    let producer =
        AbortOnDropHandle::new(runtime.spawn(produce(Sink { channel, room, read_ahead })));
    stream::try_unfold((batches, producer), |(mut batches, producer)| async move {
        match batches.recv().await {
            Some((batch, _room)) => Ok(Some((batch, (batches, producer)))),
            None => producer.await.map_err(|panic| crashed(&panic))?.map(|()| None),
        }
    })
    .boxed()
}

/// The error for a task or thread that ended without a result.
pub(crate) fn crashed(cause: &(dyn std::error::Error + 'static)) -> Error {
    Error::caused_by(ErrorKind::Failed, cause)
}

impl Sink {
    /// Whether the reader has left.
    pub(super) fn is_closed(&self) -> bool {
        self.channel.is_closed()
    }

    /// Sends `rows`, waiting for room.
    ///
    /// # Errors
    /// When the reader has left.
    pub(super) async fn send(&self, rows: RowBatch) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let room = tokio::select! {
            room = self.room.clone().acquire_owned() => room.ok(),
            () = self.channel.closed() => None,
            () = throttle(), if matches!(self.read_ahead, ReadAhead::Throttled) => None,
        };
        let sent = self.channel.send((rows, room));
        sent.map_err(|_| Error::new(ErrorKind::Cancelled, "the reader has left"))
    }
}

async fn throttle() {
    tokio::time::sleep(Duration::from_millis(50)).await;
}
