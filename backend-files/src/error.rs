//! The reader's and the engine's errors as a backend's.

use qel_backend::{Context, Error, ErrorKind};
use qel_syntax::rdf;

/// The error to report when reading RDF fails during a call with `context`.
pub fn read_error(error: rdf::Error, context: &Context) -> Error {
    let kind = match error {
        rdf::Error::Interrupted => return stopped(context),
        rdf::Error::Io { .. } => ErrorKind::Unavailable,
        rdf::Error::Limit { .. } => ErrorKind::Limit,
        rdf::Error::Option(_) => ErrorKind::Config,
        _ => ErrorKind::Data,
    };
    Error::new(kind, error.to_string())
}

pub(crate) fn engine_error(error: qel_engine::Error, context: &Context) -> Error {
    let kind = match error {
        qel_engine::Error::Interrupted => return stopped(context),
        qel_engine::Error::Query(_) => ErrorKind::Query,
        qel_engine::Error::Limit(_) => ErrorKind::Limit,
        _ => ErrorKind::Failed,
    };
    Error::new(kind, error.to_string())
}

fn stopped(context: &Context) -> Error {
    context.check().err().unwrap_or_else(|| Error::new(ErrorKind::Cancelled, "interrupted"))
}
