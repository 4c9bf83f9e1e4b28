#![doc = include_str!("../README.md")]

mod backend;
mod database;
mod dialect;
mod layout;
mod marks;
mod open;
mod options;
mod r2rml;
mod statement;
mod store;
mod term;
mod translate;

pub use dialect::{Dialect, Postgres, SqlTerm, SqlType, Sqlite, Standard};
pub use marks::{Parameter, parameter};
pub use open::{draft_mapping, open};
#[cfg(any(test, fuzzing))]
pub use r2rml::fuzzing;
pub use statement::Statement;
