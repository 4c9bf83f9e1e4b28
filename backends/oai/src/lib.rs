#![doc = include_str!("../README.md")]

mod cache;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod harvest;
mod http;
mod offer;
mod options;
mod repository;
mod response;
mod snapshot;
mod state;

use std::sync::Arc;

use qel_backend::{Backend, Descriptor};

pub use crate::offer::{MetadataFormat, Offer, Set};
pub use crate::repository::Repository;

qel_backend::register! {
    Descriptor::new("oai", "OAI-PMH repositories, harvested into a cache")
        .with_capabilities(repository::capabilities)
        .opens(&["oai+http", "oai+https"], |source, context| {
            Box::pin(async move {
                Ok(Arc::new(Repository::open(&source, &context).await?) as Arc<dyn Backend>)
            })
        })
}
