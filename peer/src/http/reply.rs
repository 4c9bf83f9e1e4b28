//! Sending an answer: whole if it is short, and otherwise as it comes.

use std::io;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, VARY};
use axum::response::Response;
use futures::{Stream, StreamExt, stream};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use qel_backend::Reservation;
use qel_model::RowBatch;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use super::encode::{Encoder, Output};
use super::metrics::QueryRecorder;
use super::parameters::Parameters;
use super::{Problem, Service};
use crate::admission::Permit;
use crate::{Answer, Context, Notice};

/// An answer starts to stream when it has this many bytes. A shorter one is sent in one write.
const MAX_BUFFERED_BYTES: usize = 256 << 10;
/// An answer also starts to stream this long after its first rows.
const MAX_BUFFERING_TIME: Duration = Duration::from_millis(50);

/// A request that has been admitted. Dropping it cancels the query, and frees its slot.
pub(super) struct Admitted {
    permit: Permit,
    recorder: QueryRecorder,
    /// Whether the client can tell a body that broke off from one that ended.
    has_framing: bool,
    /// The memory of the parsed query.
    held: Reservation,
}

impl Service {
    /// A context for one request.
    pub(super) fn context(&self) -> Context {
        self.root.child().with_own_notices()
    }

    pub(super) async fn admit(
        &self,
        request: &Parameters,
        context: &Context,
    ) -> Result<Admitted, Problem> {
        self.peer.admission.throttle(request.caller()).await?;
        let permit = self.peer.admission.admit(&context.clone().with_via(&request.via())).await?;
        Ok(Admitted {
            held: permit.context().reserve(),
            permit,
            recorder: QueryRecorder::start(&self.metrics),
            has_framing: request.has_framing(),
        })
    }
}

impl Admitted {
    pub(super) fn context(&self) -> &Context {
        self.permit.context()
    }

    /// Does `work` within the limits.
    pub(super) async fn run<T, E: Into<crate::Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Problem> {
        let outcome = self.context().run(async { Ok(work.await) }).await;
        match outcome.map_or_else(|stop| Err(stop.into()), |done| done.map_err(Into::into)) {
            Ok(value) => Ok(value),
            Err(crate::Error::Backend(error)) => Err(self.fail(self.permit.explain(error))),
            Err(error) => Err(self.fail(error)),
        }
    }

    /// Reserves the memory that a text of `length` bytes will take once it is parsed.
    pub(super) fn reserve_for(mut self, length: usize) -> Result<Self, Problem> {
        const BYTES_PER_BYTE: usize = 16;
        let reserved = self.held.grow(length * BYTES_PER_BYTE);
        reserved.map_err(|error| self.fail(error))?;
        Ok(self)
    }

    /// Marks the query as failed.
    pub(super) fn fail(&self, cause: impl Into<Problem>) -> Problem {
        self.recorder.fail();
        cause.into()
    }

    /// Responds with a body that is whole, and puts the notices in headers.
    pub(super) fn end(self, media_type: &'static str, body: impl Into<Body>) -> Response {
        let notices = self.context().notices();
        self.recorder.end(&notices);
        respond(media_type, &notices, body.into())
    }

    /// Responds with `answer`. Until the first bytes are sent, a failure is a status.
    pub(super) async fn send(self, answer: Answer, output: Output) -> Result<Response, Problem> {
        // A document can tell of a missing source only in a header, which is known after the last row.
        let is_held =
            output != Output::Events && (self.context().allows_partial() || !self.has_framing);
        let unsent = self.context().reserve();
        let mut transfer =
            Transfer { unsent, encoder: Encoder::new(output, &answer), answer, admitted: self };
        let has_ended =
            if is_held { transfer.buffer_all().await? } else { transfer.buffer_start().await? };
        if has_ended {
            transfer.finish()?;
            let body = ReservedBody { bytes: transfer.encoder.take(), _held: transfer.unsent };
            return Ok(transfer.admitted.end(output.media_type(), Bytes::from_owner(body)));
        }
        let notices = transfer.answer.notices();
        Ok(respond(output.media_type(), &notices, Body::from_stream(transfer.stream(output))))
    }
}

/// A whole body, which counts as memory until a slow reader has taken it.
struct ReservedBody {
    bytes: Bytes,
    _held: Reservation,
}

impl AsRef<[u8]> for ReservedBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// An answer that is being encoded and sent.
struct Transfer {
    answer: Answer,
    encoder: Encoder,
    admitted: Admitted,
    /// The body, if it is held until it ends.
    unsent: Reservation,
}

impl Transfer {
    /// Reads until it is time to stream, and says whether the answer has ended before that.
    async fn buffer_start(&mut self) -> Result<bool, Problem> {
        let mut next = self.next().await?;
        let deadline = Instant::now() + MAX_BUFFERING_TIME;
        while let Some(batch) = next {
            self.write(batch).await?;
            if self.encoder.buffered() > MAX_BUFFERED_BYTES {
                return Ok(false);
            }
            let Ok(batch) = timeout_at(deadline, self.next()).await else { return Ok(false) };
            next = batch?;
        }
        Ok(true)
    }

    async fn buffer_all(&mut self) -> Result<bool, Problem> {
        while let Some(batch) = self.next().await? {
            self.write(batch).await?;
            let how = "with `partial` or over HTTP/1.0 an answer is held until it ends, \
                       while application/x-ndjson always streams";
            // The buffer grows by doubling.
            let reserved = self.unsent.resize(2 * self.encoder.buffered());
            reserved.map_err(|error| self.admitted.fail(error.context(how)))?;
            // A source that is always ready would keep other connections waiting.
            tokio::task::consume_budget().await;
        }
        Ok(true)
    }

    /// A task of its own reads the rows, so a client that stops reading loses its slot at the deadline.
    fn stream(mut self, output: Output) -> impl Stream<Item = io::Result<Bytes>> {
        let (sender, mut chunks) = mpsc::channel(2);
        let task = AbortOnDropHandle::new(tokio::spawn(async move {
            let outcome = self.forward(&sender).await;
            match &outcome {
                Ok(()) => self.admitted.recorder.end(&self.answer.notices()),
                Err(problem) => {
                    tracing::warn!("an answer broke off: {}", problem.detail);
                    self.encoder.abort(problem);
                }
            }
            (self.encoder.take(), outcome.is_ok() || output == Output::Events)
        }));
        let ending = async {
            let (last, says_how_it_ended) = task.await.unwrap_or_default();
            // An error makes the server close the connection without the final chunk. It is
            // delayed by one poll, in which the server flushes what it has.
            let break_off = stream::once(async {
                tokio::task::yield_now().await;
                Err(io::Error::other("the answer is incomplete"))
            });
            stream::iter([Ok(last)]).chain(break_off.take(usize::from(!says_how_it_ended)))
        };
        stream::poll_fn(move |cx| chunks.poll_recv(cx))
            .map(Ok)
            .chain(stream::once(ending).flatten())
    }

    async fn forward(&mut self, sender: &mpsc::Sender<Bytes>) -> Result<(), Problem> {
        loop {
            let room =
                self.admitted.run(async { Ok::<_, crate::Error>(sender.reserve().await) }).await?;
            if let Ok(room) = room {
                room.send(self.encoder.take());
            }
            match self.next().await? {
                Some(batch) => self.write(batch).await?,
                None => return self.finish(),
            }
        }
    }

    /// The next batch that has rows. Cancelling this future loses none.
    async fn next(&mut self) -> Result<Option<RowBatch>, Problem> {
        loop {
            let batch = self.admitted.run(self.answer.next_batch()).await?;
            if batch.as_ref().is_none_or(|batch| !batch.is_empty()) {
                return Ok(batch);
            }
        }
    }

    async fn write(&mut self, batch: RowBatch) -> Result<(), Problem> {
        let rows = self.admitted.recorder.add_rows(batch.len());
        self.admitted.permit.check_rows(rows).map_err(|error| self.admitted.fail(error))?;
        self.encoder.write(batch).await.map_err(|error| self.admitted.fail(error))
    }

    fn finish(&mut self) -> Result<(), Problem> {
        self.encoder.finish(&self.answer.notices()).map_err(|error| self.admitted.fail(error))
    }
}

fn respond(media_type: &'static str, notices: &[Notice], body: Body) -> Response {
    /// Proxies refuse a response with a large head.
    const MAX_HEADERS: usize = 8;
    let mut response = super::typed(media_type, body);
    let headers = response.headers_mut();
    headers.insert(VARY, HeaderValue::from_static("accept"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    for notice in notices {
        let name =
            if matches!(notice, Notice::Partial { .. }) { "qel-partial" } else { "qel-warning" };
        if headers.get_all(name).iter().count() < MAX_HEADERS {
            headers.append(name, header_text(&notice.without_folders().to_string()));
        }
    }
    response
}

fn header_text(text: &str) -> HeaderValue {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let start = &text[..text.floor_char_boundary(300)];
    HeaderValue::try_from(utf8_percent_encode(start, ESCAPED).to_string())
        .expect("all but printable ASCII is escaped")
}
