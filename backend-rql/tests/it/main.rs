//! The backend, as a peer sees it. The conformance kit needs `qel` itself, so it runs in the peer's tests.
#![cfg(test)]

#[cfg(unix)]
mod interpreter;
#[cfg(unix)]
mod results;
mod translation;

use std::sync::Arc;

use qel_backend::model::{Query, SourceText};
use qel_backend::{Backend, Context, Descriptor, Result, SourceConfig};
use qel_backend_rql as _;

fn descriptor() -> &'static Descriptor {
    qel_backend::registered().unwrap().into_iter().find(|it| it.name == "rql").unwrap()
}

async fn open(config: SourceConfig) -> Result<Arc<dyn Backend>> {
    descriptor().open.unwrap()(config, Context::default()).await
}

fn query(text: &str) -> Query {
    let source = SourceText::new("test", format!("@prefix m: <http://m.example/v#> . {text}"));
    qel_backend::rules::normalize(&qel_languages::qel::parse_query(&source).unwrap())
}
