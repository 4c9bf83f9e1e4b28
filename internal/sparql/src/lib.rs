#![doc = include_str!("../README.md")]

mod lower;
mod parse;
mod remainder;
mod size;
mod split;
mod survey;
mod update;

pub use parse::{Dataset, Parser};
pub use remainder::{BoxError, Host, Remainder, Rows};
pub use split::{Form, Lowered};
pub use update::Operation;
