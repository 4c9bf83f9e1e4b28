#![doc = include_str!("../README.md")]

mod algebra;
mod lower;
mod lowered;
mod output;
mod parse;
mod prescan;
mod service;
mod size;
mod update;

pub use lowered::{Form, Lowered};
pub use output::{Converter, Output, Template};
pub use parse::{Dataset, Parser};
pub use service::Service;
pub use update::Operation;
