#![doc = include_str!("../README.md")]

mod backend;
mod client;
mod frames;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod names;
mod translate;
mod write;

use qel_backend::{Descriptor, Translator};

use crate::translate::Rules;

qel_backend::register!(
    Descriptor::new("telos", "a ConceptBase server, through O-Telos")
        .opens(&["telos"], backend::open)
        .with_capabilities(|| translate::capabilities(Rules::Sent))
        .with_translators(&[Translator::new("telos", |query| translate::show(query, Rules::Sent))])
);
