//! The peer as its users meet it: the library, `peer.toml` and the `qel` program.
#![expect(clippy::unwrap_used, reason = "a helper's panic fails its test")]

mod architecture;
mod cases;
mod catalogues;
mod choice;
mod commands;
mod config;
#[cfg(feature = "sql")]
mod databases;
mod editors;
mod endings;
mod endpoints;
mod entailment;
mod federation;
mod harvest;
mod hints;
mod http;
mod languages;
mod limits;
mod load;
mod manual;
mod mappings;
mod network;
mod query;
mod rql;
mod shell;
mod support;
mod update;
