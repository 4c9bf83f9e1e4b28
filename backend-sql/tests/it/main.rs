//! The SQL backend, on SQLite and on a real PostgreSQL.
#![allow(clippy::unwrap_used)]

mod certificates;
mod connections;
mod expressions;
mod index;
mod kit;
mod mapped;
mod postgres;
mod relay;
mod replication;
mod statements_table;
mod store;
mod support;
mod translations;
