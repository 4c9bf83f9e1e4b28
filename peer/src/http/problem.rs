//! Errors, as RFC 9457's problem details.

use std::time::Duration;

use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};
use qel_backend::{ErrorKind, hide_folders};
use qel_formats::results;
use qel_model::Diagnostic;
use serde_json::{Value, json};

use crate::Error;

/// What diagnostics call the text of a request.
pub(super) const QUERY_NAME: &str = "query";

#[derive(Debug)]
pub(super) struct Problem {
    pub(super) status: StatusCode,
    pub(super) detail: String,
    diagnostics: Vec<Diagnostic>,
    retry_after: Option<Duration>,
}

impl Problem {
    pub(super) fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self { status, detail: detail.to_string(), diagnostics: Vec::new(), retry_after: None }
    }

    pub(super) fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub(super) fn to_json(&self) -> Value {
        json!({
            "title": self.status.canonical_reason(),
            "status": self.status.as_u16(),
            "detail": self.detail,
            "diagnostics": diagnostics(&self.diagnostics),
        })
    }
}

pub(super) fn diagnostics(all: &[Diagnostic]) -> Value {
    let one = |Diagnostic { message, span, hint, .. }: &Diagnostic| {
        let place = span.location().zip(span.line_and_column());
        let place = place.map(|((text, bytes), (line, column))| {
            json!({
                "source": hide_folders(text.name()),
                "line": line,
                "column": column,
                "start": bytes.start,
                "end": bytes.end,
            })
        });
        json!({ "message": message, "hint": hint, "place": place })
    };
    all.iter().map(one).collect()
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = super::typed("application/problem+json", format!("{:#}\n", self.to_json()));
        let retry = self.retry_after.map(|delay| [(RETRY_AFTER, delay.as_secs() + 1)]);
        (self.status, retry, body).into_response()
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let detail = error.to_string();
        match error {
            Error::Query(diagnostics) => {
                // They quote the caller's own text, but one may lie in the peer's file of rules.
                let files = diagnostics.iter().filter_map(|fault| fault.span.location());
                let detail = files.fold(detail, |detail, (file, _)| {
                    detail.replace(file.name(), &hide_folders(file.name()))
                });
                Self { diagnostics, ..Self::bad_request(detail) }
            }
            Error::Backend(error) => error.into(),
            _ => Self::bad_request(hide_folders(&detail)),
        }
    }
}

impl From<qel_backend::Error> for Problem {
    fn from(error: qel_backend::Error) -> Self {
        let retry_after = error.retry_delay();
        let status = match error.kind() {
            ErrorKind::Query => StatusCode::BAD_REQUEST,
            ErrorKind::Limit if retry_after.is_some() => StatusCode::TOO_MANY_REQUESTS,
            ErrorKind::Limit | ErrorKind::Unsupported => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::Denied | ErrorKind::Truncated | ErrorKind::Data => StatusCode::BAD_GATEWAY,
            ErrorKind::Unavailable | ErrorKind::Cancelled => StatusCode::SERVICE_UNAVAILABLE,
            ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let detail = error.to_string();
        let detail = if error.kind() == ErrorKind::Query { detail } else { hide_folders(&detail) };
        Self { retry_after, ..Self::new(status, detail) }
    }
}

impl From<results::Error> for Problem {
    fn from(error: results::Error) -> Self {
        Self::new(StatusCode::NOT_ACCEPTABLE, error)
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(panic: tokio::task::JoinError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, panic)
    }
}
