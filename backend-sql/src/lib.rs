#![doc = include_str!("../README.md")]

mod database;
mod dialect;
pub mod driver;
mod index;
mod layout;
mod open;
mod options;
mod parameters;
mod r2rml;
mod statement;
mod store;
mod term;
mod translate;

pub use dialect::{Dialect, Postgres, SqlTerm, SqlType, Sqlite, Standard};
pub use open::{draft_mapping, open};
pub use parameters::{Parameter, parameter};
#[cfg(any(test, fuzzing))]
pub use r2rml::fuzzing;
pub use statement::Statement;
