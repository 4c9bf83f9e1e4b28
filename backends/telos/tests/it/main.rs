//! The backend against exchanges recorded from ConceptBase, and against a live server if there is one.
#![cfg(test)]

mod faults;
mod live;
mod replay;
mod server;

use std::sync::Arc;

use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_backend_telos as _;
use qel_conformance::query;

async fn open(config: SourceConfig) -> Result<Arc<dyn Backend>> {
    let descriptors = qel_backend::registered()?;
    let telos = descriptors.iter().find(|descriptor| descriptor.name == "telos").unwrap();
    telos.open.unwrap()(config, Context::default()).await
}
