#![doc = include_str!("../README.md")]

mod answer;
mod batches;
mod describe;
mod detection;
mod dialect;
mod endpoint;
mod estimate;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod graphs;
mod http;
mod key;
mod native;
mod options;
mod refusal;
mod results;
mod select;
mod translate;
mod update;

use std::sync::Arc;

use qel_backend::{Backend, Descriptor, Translator};

use crate::dialect::Dialect;
pub use crate::endpoint::Endpoint;

const LANGUAGE: &str = "sparql";

qel_backend::register! {
    Descriptor::new("sparql", "SPARQL 1.1 endpoints")
        .opens(&["sparql+http", "sparql+https"], |source, context| {
            Box::pin(async move {
                Ok(Arc::new(Endpoint::open(&source, &context).await?) as Arc<dyn Backend>)
            })
        })
        .with_capabilities(|| Dialect::Standard.capabilities())
        .with_translators(&[Translator::new(LANGUAGE, |query| Ok(translate::translate(query, Dialect::Document, &graphs::Graphs::Named(None))?.translation()))])
}
