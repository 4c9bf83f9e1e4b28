//! The engine behind a backend: within a call's limits, and with the contract's errors.

use std::ops::ControlFlow;

use qel_backend::{BatchSender, Context, ErrorKind, Result};
use qel_model::{Query, RowBatch};

use crate::{Error, Evaluation, Store};

impl Store {
    /// Sends the rows of `query`: the body of a [`qel_backend::blocking_stream`].
    ///
    /// # Errors
    /// When the evaluation fails, or the reader has left.
    pub fn answer(&self, query: &Query, sender: &BatchSender) -> Result<()> {
        let mut sent = Ok(());
        Evaluation::new(self).run_within(sender.context(), query, |rows| {
            sent = sender.send(rows);
            if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        sent
    }
}

impl Evaluation<'_> {
    /// Like [`run`](Self::run), under the deadline, cancellation and limits of `context`.
    pub fn run_within(
        self,
        context: &Context,
        query: &Query,
        mut emit: impl FnMut(RowBatch) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        self.with_context(context).run(query, &mut emit).map_err(|error| error.in_call(context))
    }
}

impl From<qel_backend::Error> for Error {
    /// The cause for which a call's context ends the evaluation.
    fn from(cause: qel_backend::Error) -> Self {
        match cause.kind() {
            ErrorKind::Limit => Self::Limit(cause.to_string()),
            ErrorKind::Timeout | ErrorKind::Cancelled => Self::Interrupted,
            _ => Self::External(cause.into()),
        }
    }
}

impl Error {
    /// The error to report when this happens during a call with `context`.
    pub fn in_call(self, context: &Context) -> qel_backend::Error {
        let kind = match &self {
            Self::External(cause) if let Some(own) = cause.downcast_ref::<qel_backend::Error>() => {
                return own.clone();
            }
            Self::Interrupted if let Err(why) = context.check() => return why,
            Self::Interrupted => ErrorKind::Cancelled,
            Self::Query(_) => ErrorKind::Query,
            Self::Limit(_) => ErrorKind::Limit,
            Self::External(_) => ErrorKind::Failed,
        };
        qel_backend::Error::new(kind, self.to_string())
    }
}
