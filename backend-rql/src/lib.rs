#![doc = include_str!("../README.md")]

mod backend;
mod dialect;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod interpreter;
mod plan;
mod results;
mod translate;

use qel_backend::model::Query;
use qel_backend::{Descriptor, Result, Translation, Translator};

use crate::dialect::Dialect;
use crate::translate::Purpose;

qel_backend::register!(
    Descriptor::new("rql", "an RQL interpreter command: RSSDB or Sesame 1")
        .opens(&["rql", "rql+sesame"], backend::open)
        .with_capabilities(|| Dialect::Rssdb.capabilities())
        .with_translators(&[
            Translator::new("rql", |query| show(query, Dialect::Rssdb)),
            Translator::new("rql-2.0", |query| show(query, Dialect::Rssdb2)),
            Translator::new("rql-sesame", |query| show(query, Dialect::Sesame)),
        ])
);

fn show(query: &Query, dialect: Dialect) -> Result<Translation> {
    Ok(translate::translate(query, dialect, Purpose::Standalone)?.translation())
}
