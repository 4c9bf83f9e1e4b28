//! Opening a source, and the registrations.

use std::sync::Arc;

use qel_backend::{
    Backend, Context, Descriptor, Error, ErrorKind, Notice, Result, SourceConfig, Translation,
    Translator, redact,
};
use qel_model::oxrdf::NamedNodeRef;
use qel_model::{Capabilities, Query};

use crate::database::{Access, Database, PostgresPool, SqliteFile, StoreTransaction};
use crate::driver::{Tables, TablesBackend, capabilities, run_to_completion};
use crate::index::Index;
use crate::layout::statements_table::StatementsTable;
use crate::options::{Options, TableOptions, is_sqlite};
use crate::store::{self, StoreBackend};
use crate::{Dialect, Postgres, Sqlite, Standard, Statement, r2rml};

qel_backend::register! {
    Descriptor::new("sqlite", "a SQLite file: qel's own store, a table of statements, or mapped tables")
        .opens(&["sqlite"], |config, context| Box::pin(async move { open(&config, &context).await }))
        .with_capabilities(Capabilities::of_engine)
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
    let (options, tables, config) = Options::of(config)?;
    run_to_completion(context, move |context| {
        let may_create = tables.are_empty() && config.writable;
        let database = connect(&options, &config, may_create, context)?;
        let mut transaction = database.begin(Access::Read, context)?;
        let contents = find_contents(&mut *transaction, &tables, &config, context)?;
        transaction.commit()?;
        match contents {
            Contents::Tables(tables) => {
                return Ok(Arc::new(TablesBackend::new(database, tables)) as _);
            }
            Contents::Store => {}
            Contents::Nothing if config.writable => store::create(&*database, context)?,
            Contents::Nothing => return Err(no_store(&config.url)),
        }
        let mode = options.index.unwrap_or_default();
        let index =
            database.as_file().and_then(|file| Index::new(file.clone(), mode, &config, context));
        Ok(Arc::new(StoreBackend::new(database, index, config.writable)) as _)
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
    let ((options, _, config), base) = (Options::of(config)?, base.into_owned());
    run_to_completion(context, move |context| {
        let database = connect(&options, &config, false, context)?;
        r2rml::draft(&*database, base.as_str(), context)
    })
    .await
}

fn translate(query: &Query, dialect: &dyn Dialect) -> Result<Translation> {
    Ok(Statement::for_store(query, dialect)?.translation())
}

fn connect(
    options: &Options,
    config: &SourceConfig,
    may_create: bool,
    context: &Context,
) -> Result<Arc<dyn Database>> {
    if is_sqlite(&config.url) {
        Ok(Arc::new(SqliteFile::new(config, may_create)?))
    } else if ["postgres://", "postgresql://"].iter().any(|it| config.url.starts_with(it)) {
        Ok(Arc::new(PostgresPool::connect(options, config, context)?))
    } else {
        Err(Error::config("a database's URL is `sqlite:PATH` or `postgres://USER@HOST/NAME`"))
    }
}

enum Contents {
    Store,
    Tables(Tables),
    Nothing,
}

fn find_contents(
    transaction: &mut dyn StoreTransaction,
    options: &TableOptions,
    config: &SourceConfig,
    context: &Context,
) -> Result<Contents> {
    if let Some(tables) = Tables::open(transaction, options, config, context)? {
        return Ok(Contents::Tables(tables));
    }
    if config.writable
        && let Some(schema) = transaction.foreign_store_schema()?
    {
        context.notify(Notice::Warning(format!(
            "a new store is created in the first schema of `search_path`, and hides the one in `{schema}`"
        )));
        return Ok(Contents::Nothing);
    }
    if store::exists(transaction)? {
        return Ok(Contents::Store);
    }
    // Creating a store beside such a table would hide its statements.
    let table = StatementsTable::find(transaction)?;
    Ok(table.map_or(Contents::Nothing, |table| Contents::Tables(Tables::Statements(table))))
}

fn no_store(url: &str) -> Error {
    let ways =
        "create one with `qel load`, or read existing tables with the option `table` or `mapping`";
    Error::new(ErrorKind::Unavailable, format!("{} holds no qel store: {ways}", redact(url)))
}
