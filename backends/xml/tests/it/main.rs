//! XML records in a folder and on a real BaseX server.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

mod kit;
mod sources;

use std::sync::Arc;

use qel_backend::{Backend, Context, Result, SourceConfig};
use qel_backend_xml::{BaseX, Folder};

async fn open(url: String) -> Result<Arc<dyn Backend>> {
    let (source, context) = (SourceConfig::new(url), Context::default());
    Ok(if source.url.starts_with("xml:") {
        Arc::new(Folder::open(&source, &context).await?)
    } else {
        Arc::new(BaseX::open(&source, &context).await?)
    })
}
