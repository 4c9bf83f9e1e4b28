#![doc = include_str!("../README.md")]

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
mod input;
mod open;
mod peer;
mod prepare;
mod translate;

pub use answer::Answer;
pub use builder::PeerBuilder;
pub use config::{Config, SourceSpec};
#[cfg(feature = "files")]
pub use data::{Data, Loaded};
pub use entailment::Entailment;
pub use error::{Error, Result};
pub use input::Input;
pub use peer::Peer;
pub use prepare::{Prepared, Preparer};
pub use qel_backend as backend;
pub use qel_backend::{Context, Notice};
#[cfg(feature = "files")]
pub use qel_backend_files as files;
pub use qel_mediator::{Mode, Plan};
pub use qel_model as model;
pub use qel_syntax as syntax;
pub use translate::Target;

// A crate that no line names is not linked, and its backend would not register.
#[cfg(feature = "rql")]
use qel_backend_rql as _;
