#![doc = include_str!("../README.md")]

#[cfg(any(feature = "http", feature = "network"))]
mod admission;
mod annotation;
mod answer;
mod builder;
mod choice;
#[cfg(feature = "cli")]
pub mod cli;
mod config;
#[cfg(feature = "files")]
mod data;
mod entailment;
mod error;
#[cfg(feature = "files")]
pub mod files;
#[cfg(feature = "http")]
pub mod http;
mod input;
#[cfg(any(feature = "cli", feature = "http"))]
mod missing_terms;
mod native;
#[cfg(feature = "network")]
pub mod net;
mod open;
mod peer;
pub mod plan;
mod prepare;
mod prepared_cache;
mod reopen;
pub mod results;
mod service;
mod sparql;
mod translate;
mod update;

pub use annotation::Annotation;
pub use answer::Answer;
pub use builder::PeerBuilder;
pub use config::{Config, SourceSpec};
pub use entailment::Entailment;
pub use error::{Error, Result};
pub use input::Input;
pub use peer::Peer;
pub use prepare::{Prepared, Preparer};
#[doc(no_inline)]
pub use qel_backend::{self as backend, Context, Notice, model};
pub use qel_formats::UnknownName;
pub use qel_languages::Language;
pub use qel_mediator::Mode;
pub use qel_model::{Limit, Limits};
pub use qel_sparql::{Dataset, Form};
pub use translate::Target;
pub use update::{Patch, Update, UpdateLanguage};

// A crate that no line names is not linked, and its backend would not register.
#[cfg(feature = "amos")]
use qel_backend_amos as _;
#[cfg(feature = "mysql")]
use qel_backend_mysql as _;
#[cfg(feature = "oai")]
use qel_backend_oai as _;
#[cfg(feature = "rql")]
use qel_backend_rql as _;
#[cfg(feature = "sparql")]
use qel_backend_sparql as _;
#[cfg(feature = "sql")]
use qel_backend_sql as _;
#[cfg(feature = "sru")]
use qel_backend_sru as _;
#[cfg(feature = "telos")]
use qel_backend_telos as _;
#[cfg(feature = "xml")]
use qel_backend_xml as _;

/// Compiles the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
#[doc = include_str!("../../docs/writing-a-backend.md")]
struct Manual;
