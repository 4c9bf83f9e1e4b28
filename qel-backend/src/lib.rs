#![doc = include_str!("../README.md")]

mod backend;
mod budget;
mod context;
mod error;
mod folders;
mod machine;
mod pattern;
mod profiler;
mod registry;
mod replication;
mod resident;
pub mod rules;
mod scoped;
mod source;
mod stream;

pub use async_trait::async_trait;
pub use backend::{
    Backend, Change, ChangeStream, Freshness, NativeQuery, Translation, WriteReport,
};
pub use budget::{Budget, Reservation};
pub use context::{Context, Notice};
pub use error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use folders::hide_folders;
#[doc(hidden)]
pub use inventory;
pub use pattern::TriplePattern;
pub use qel_model as model;
pub use registry::{Descriptor, Opening, Translator, registered};
pub use replication::{Checksum, Feed, Position, Replicable, Standing};
pub use scoped::Scoped;
pub use source::{SourceConfig, redact};
pub use stream::{BatchSender, RowStream, blocking_stream, stream_of};
#[doc(hidden)]
pub use {profiler::Profiler, resident::Resident};
