#![doc = include_str!("../README.md")]

mod file;
mod mapping;
mod path;
mod record;
mod value;
pub mod xquery;

pub use file::Error;
pub use mapping::Mapping;
pub use record::Record;
