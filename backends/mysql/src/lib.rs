#![doc = include_str!("../README.md")]

mod catalog;
mod compare;
mod dialect;
mod options;
mod server;
mod transaction;

use std::sync::Arc;

use qel_backend::model::oxrdf::NamedNodeRef;
use qel_backend::{Backend, Context, Descriptor, Result, SourceConfig};
use qel_backend_sql::driver;

use crate::dialect::MySql;
use crate::server::Server;

/// The schemes of the URLs that this backend opens.
pub const SCHEMES: &[&str] = &["mysql", "mariadb"];

qel_backend::register! {
    Descriptor::new("mysql", "a MySQL or MariaDB database: mapped tables, or a table of statements")
        .opens(SCHEMES, |config, context| Box::pin(async move { open(&config, &context).await }))
        .with_capabilities(|| driver::capabilities(&MySql::MARIADB))
}

/// Opens the `mysql://` or `mariadb://` source that `config` names.
///
/// # Errors
/// When the options or the mapping are wrong, or the database cannot be reached.
pub async fn open(config: &SourceConfig, context: &Context) -> Result<Arc<dyn Backend>> {
    driver::open(Server::connect, config, context).await
}

/// Drafts an R2RML mapping of the source's tables from their keys, in Turtle. Its IRIs start with `base`.
///
/// # Errors
/// When the database cannot be reached or has no tables.
pub async fn draft_mapping(
    config: &SourceConfig,
    base: NamedNodeRef<'_>,
    context: &Context,
) -> Result<String> {
    driver::draft_mapping(Server::connect, config, base, context).await
}
