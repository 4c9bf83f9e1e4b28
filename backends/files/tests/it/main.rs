//! Tests of the public API.
#![cfg(test)]

mod conformance;
mod contexts;
mod index;
mod sources;

use std::sync::Arc;

use futures::TryStreamExt;
use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_backend_files as _;

/// Opens a source as a peer does.
async fn open(config: SourceConfig) -> Result<Arc<dyn Backend>> {
    let descriptors = qel_backend::registered()?;
    let files = descriptors.iter().find(|backend| backend.schemes.contains(&"file")).unwrap();
    files.open.unwrap()(config, Context::default()).await
}

/// The number of rows that answer `query`.
async fn count(backend: &dyn Backend, query: &str, context: &Context) -> Result<usize> {
    let query = qel_conformance::query(query);
    let batches = backend.execute(&query, context).await?;
    batches.try_fold(0, async |count, rows| Ok(count + rows.len())).await
}
