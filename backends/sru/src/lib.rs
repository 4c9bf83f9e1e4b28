#![doc = include_str!("../README.md")]

mod backend;
mod client;
mod cql;
mod options;
mod record;
mod search;

use std::sync::Arc;

use qel_backend::{Backend, Descriptor};

pub use crate::backend::Sru;

qel_backend::register! {
    Descriptor::new("sru", "Library catalogues, searched live through SRU")
        .with_capabilities(search::capabilities)
        .opens(&["sru+http", "sru+https"], |source, context| {
            Box::pin(async move { Ok(Arc::new(Sru::open(&source, &context).await?) as Arc<dyn Backend>) })
        })
}
