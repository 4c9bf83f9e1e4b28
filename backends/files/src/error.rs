//! The reader's errors as a backend's.

use qel_backend::{Context, Error, ErrorKind};
use qel_formats::rdf;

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

fn stopped(context: &Context) -> Error {
    context.check().err().unwrap_or_else(|| Error::new(ErrorKind::Cancelled, "interrupted"))
}
