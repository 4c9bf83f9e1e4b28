//! Finishing the SPARQL queries that do not lower whole.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use futures::StreamExt;
use qel_backend::{Context, Error, ErrorKind, Notice, Reservation, RowStream, blocking_stream};
use qel_mediator::Mediator;
use qel_model::oxrdf::NamedNode;
use qel_model::{PastLimit, Query};
use qel_sparql::{BoxError, Host, Remainder, Rows};
use tokio::runtime::Handle;

use crate::Peer;

/// The answer that `remainder` makes of `rows`.
pub(crate) fn finish(
    peer: &Peer,
    remainder: &Remainder,
    rows: RowStream,
    context: &Context,
) -> RowStream {
    let (peer, remainder, runtime) = (peer.clone(), remainder.clone(), Handle::current());
    blocking_stream(context, move |sender| {
        let (context, held) = (sender.context().clone(), sender.context().reserve().into());
        let host = Arc::new(Sources { peer, runtime, context, held });
        let mut sent = Ok(());
        let outcome = remainder.run(host.blocking(rows), host, &mut |batch| {
            sent = sender.send(batch);
            if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        outcome.map_err(|error| match error.downcast::<Error>() {
            Ok(error) => *error,
            Err(other) if other.is::<PastLimit>() => Error::caused_by(ErrorKind::Limit, &*other),
            Err(other) => Error::caused_by(ErrorKind::Failed, &*other),
        })?;
        warn_if_partial(sender.context());
        sent
    })
}

/// The mediator judged only the lowered query, which may have no negation or aggregate of its own.
fn warn_if_partial(context: &Context) {
    if context
        .notices()
        .iter()
        .any(|notice| matches!(notice, Notice::Partial { rows_may_be_wrong: false, .. }))
    {
        context.notify(Notice::Warning("SPARQL's own operators ran on the partial rows, so rows may be wrong as well as missing".to_owned()));
    }
}

/// The peer's sources, for a thread that may block.
struct Sources {
    peer: Peer,
    runtime: Handle,
    context: Context,
    held: Mutex<Reservation>,
}

impl Sources {
    fn blocking(&self, mut rows: RowStream) -> Rows {
        let (runtime, context) = (self.runtime.clone(), self.context.clone());
        Box::new(std::iter::from_fn(move || {
            let next = runtime.block_on(context.run(async { rows.next().await.transpose() }));
            next.map_err(BoxError::from).transpose()
        }))
    }
}

impl Host for Sources {
    fn service(&self, name: &NamedNode, query: &Query) -> Result<Rows, BoxError> {
        let source = self.peer.source_at(name.as_str()).ok_or_else(|| {
            Error::new(
                ErrorKind::Query,
                format!("SERVICE reaches only configured sources, and none is {name}"),
            )
        })?;
        qel_rules::check_within(query, self.context.limits())
            .map_err(|mut faults| faults.remove(0))?;
        // A failed service is an error, or is left out if it is SILENT. It is never partial.
        let context = self.context.clone().with_partial_answers(false);
        let rows = self.runtime.block_on(Mediator::new(vec![source]).execute(query, &context))?;
        Ok(self.blocking(rows))
    }

    fn check(&self, bytes: usize) -> Result<(), BoxError> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner).resize(bytes)?;
        Ok(self.context.check()?)
    }
}
