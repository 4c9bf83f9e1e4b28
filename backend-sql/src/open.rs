//! Opening a source, and the registrations.

use std::sync::Arc;

use qel_backend::{
    Backend, Context, Descriptor, Error, ErrorKind, Result, SourceConfig, Translation, Translator,
    redact,
};
use qel_model::Query;
use qel_model::oxrdf::NamedNodeRef;

use crate::backend::{Contents, SqlBackend, capabilities};
use crate::database::{self, Access, Database, Transaction, run_to_completion};
use crate::layout::statements_table::StatementsTable;
use crate::options::{Options, is_sqlite};
use crate::r2rml::{self, Mapping};
use crate::{Dialect, Postgres, Sqlite, Standard, Statement, store};

qel_backend::register! {
    Descriptor::new("sqlite", "a SQLite file: qel's own store, a table of statements, or mapped tables")
        .opens(&["sqlite"], |config, context| Box::pin(async move { open(&config, &context).await }))
        .with_capabilities(|| capabilities(&Sqlite))
        .with_translators(&[
            Translator::new("sql", |query| translate(query, &Standard)),
            Translator::new("sqlite", |query| translate(query, &Sqlite)),
        ])
}

qel_backend::register! {
    Descriptor::new("postgres", "a PostgreSQL database: qel's own store, a table of statements, or mapped tables")
        .opens(&["postgres", "postgresql"], |config, context| Box::pin(async move { open(&config, &context).await }))
        .with_capabilities(|| capabilities(&Postgres))
        .with_translators(&[Translator::new("postgres", |query| translate(query, &Postgres))])
}

/// Opens the `sqlite:` or `postgres://` source that `config` names.
///
/// # Errors
/// When the options or the mapping are wrong, or the database cannot be reached. A missing store
/// is an error too, unless the source is writable: then it is created.
pub async fn open(config: &SourceConfig, context: &Context) -> Result<Arc<dyn Backend>> {
    let config = config.clone();
    run_to_completion(context, move |context| {
        let (url, options) = Options::of(&config)?;
        let is_store = options.table.is_none() && options.mapping.is_none();
        let database = connect(&url, &options, &config, is_store && config.writable, context)?;
        let mut transaction = database.begin(Access::Read, context)?;
        let found = find_contents(&mut *transaction, &options, &config, context)?;
        transaction.commit()?;
        let contents = match found {
            Some(contents) => contents,
            None if config.writable => {
                store::create(&*database, context)?;
                Contents::Store
            }
            None => return Err(no_store(&url)),
        };
        Ok(Arc::new(SqlBackend::new(database, contents, config.writable)) as _)
    })
    .await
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
    let (config, base) = (config.clone(), base.into_owned());
    run_to_completion(context, move |context| {
        let (url, options) = Options::of(&config)?;
        let mut transaction =
            connect(&url, &options, &config, false, context)?.begin(Access::Read, context)?;
        let draft = r2rml::draft(&mut *transaction, base.as_str())?;
        transaction.commit()?;
        Ok(draft)
    })
    .await
}

fn translate(query: &Query, dialect: &dyn Dialect) -> Result<Translation> {
    Ok(Statement::for_store(query, dialect)?.translation())
}

fn connect(
    url: &str,
    options: &Options,
    config: &SourceConfig,
    may_create: bool,
    context: &Context,
) -> Result<Arc<dyn Database>> {
    if is_sqlite(url) {
        Ok(Arc::new(database::SqliteFile::new(url, config, may_create)?))
    } else if ["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme)) {
        let pool = database::PostgresPool::new(url, options, config)?;
        pool.check_server(context)?;
        Ok(Arc::new(pool))
    } else {
        Err(Error::config("a database's URL is `sqlite:PATH` or `postgres://USER@HOST/NAME`"))
    }
}

fn find_contents(
    transaction: &mut dyn Transaction,
    options: &Options,
    config: &SourceConfig,
    context: &Context,
) -> Result<Option<Contents>> {
    if let Some(path) = &options.mapping {
        return Ok(Some(Contents::Mapped(Mapping::open(
            &config.resolve(path),
            transaction,
            context,
        )?)));
    }
    if let Some(table) = &options.table {
        let columns = options.columns.as_ref().map(|names| names.each_ref().map(String::as_str));
        return Ok(Some(Contents::Table(StatementsTable::open(transaction, table, columns)?)));
    }
    if store::exists(transaction)? {
        return Ok(Some(Contents::Store));
    }
    // Creating a store beside such a table would hide its statements.
    Ok(StatementsTable::find(transaction)?.map(Contents::Table))
}

fn no_store(url: &str) -> Error {
    let ways =
        "create one with `qel load`, or read existing tables with the option `table` or `mapping`";
    Error::new(ErrorKind::Unavailable, format!("{} holds no qel store: {ways}", redact(url)))
}
