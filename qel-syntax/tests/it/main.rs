//! Tests of the public API.

mod qel_text;
mod results;
