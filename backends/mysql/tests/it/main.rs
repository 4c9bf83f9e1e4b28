//! The MySQL backend, on a real MariaDB.
#![allow(clippy::unwrap_used)]

mod connections;
mod kit;
mod mapped;
mod support;
