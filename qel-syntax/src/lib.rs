#![doc = include_str!("../README.md")]

mod constants;
mod escape;
mod language;
mod markup;
mod portable;
pub mod qel;
pub mod results;
mod scan;
mod unknown_name;
mod words;

pub use language::Language;
pub use unknown_name::UnknownName;
