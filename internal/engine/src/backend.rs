//! The engine behind a backend: within a call's limits, and with the contract's errors.

use std::ops::ControlFlow;

use qel_backend::{BatchSender, Context, ErrorKind, Resident, Result};
use qel_model::oxrdf::NamedNodeRef;
use qel_model::{Operator, Query, RowBatch, encode_term};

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

    /// The operators that would answer `query`. This blocks.
    ///
    /// # Errors
    /// When the query calls an unknown function, or is past a limit.
    pub fn explain(&self, query: &Query, context: &Context) -> Result<Vec<Operator>> {
        Evaluation::new(self)
            .with_context(context)
            .explain(query)
            .map_err(|error| error.in_call(context))
    }
}

impl Resident for Store {
    fn has_property(&self, iri: &str) -> bool {
        let mut encoding = String::with_capacity(iri.len() + 2);
        let id =
            self.dictionary().find(encode_term(NamedNodeRef::new_unchecked(iri), &mut encoding));
        id.is_some_and(|id| self.pairs(id).rows().len() > 0)
    }

    fn answer_if_brief(&self, query: &Query, context: &Context) -> Option<RowBatch> {
        Evaluation::new(self).with_context(context).run_if_brief(query)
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
