#![doc = include_str!("../README.md")]

mod basex;
mod installed;
mod jena;
mod mariadb;
mod oai;
mod oxigraph;
mod pgbouncer;
mod postgres;
mod process;
mod qel;
mod relay;
mod tinyproxy;
mod virtuoso;
mod zebra;

pub use basex::BaseX;
pub use installed::is_installed;
pub use jena::Jena;
pub use mariadb::MariaDb;
pub use oai::OaiRepo;
pub use oxigraph::Oxigraph;
pub use pgbouncer::PgBouncer;
pub use postgres::Postgres;
pub use process::free_port;
pub use qel::Qel;
pub use relay::Relay;
pub use tinyproxy::Tinyproxy;
pub use virtuoso::Virtuoso;
pub use zebra::Zebra;

/// A name that no other call in this process gets.
fn fresh_name() -> String {
    use std::sync::atomic::{AtomicU32, Ordering};
    static NEXT: AtomicU32 = AtomicU32::new(0);
    format!("test{}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Keeps other users of the machine out of a server.
fn random_password() -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(20).collect()
}
