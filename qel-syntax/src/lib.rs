#![doc = include_str!("../README.md")]

mod language;
mod portable;
pub mod qel;
mod scan;
mod unknown_name;
mod words;

pub use language::Language;
pub use unknown_name::UnknownName;
