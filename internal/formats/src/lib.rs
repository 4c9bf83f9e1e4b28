#![doc = include_str!("../README.md")]

pub mod constants;
pub mod decode;
pub mod escape;
pub mod markup;
pub mod rdf;
pub mod results;
pub mod tokens;
mod unknown_name;
pub mod xml;

pub use unknown_name::UnknownName;
