//! The SQL backend, on SQLite and on a real PostgreSQL.
#![allow(clippy::unwrap_used)]

mod connections;
mod kit;
mod mapped;
mod relay;
mod replication;
mod statements_table;
mod store;
mod support;
mod translations;
