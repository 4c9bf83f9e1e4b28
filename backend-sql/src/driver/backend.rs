//! The read-only [`Backend`] over a user's own tables.

use std::sync::Arc;

use qel_backend::{
    Backend, ChangeStream, Context, Error, Freshness, Result, RowStream, SourceConfig, Translation,
    WriteReport, async_trait, blocking_stream,
};
use qel_model::{Arithmetic, Builtin, Capabilities, Feature, Level, Query, Summary, Support};

use super::{Driver, Transaction, run_to_completion};
use crate::dialect::has_evaluator;
use crate::layout::Layout;
use crate::layout::statements_table::StatementsTable;
use crate::options::TableOptions;
use crate::r2rml::Mapping;
use crate::term::Constant;
use crate::translate::{FUNCTIONS, FUNCTIONS_IN_SEARCHES};
use crate::{Dialect, SqlTerm, Statement};

/// How a user's tables hold triples.
pub(crate) enum Tables {
    Statements(StatementsTable),
    Mapped(Mapping),
}

impl Tables {
    /// The tables that `options` name, if they name any.
    pub(crate) fn open(
        transaction: &mut dyn Transaction,
        options: &TableOptions,
        config: &SourceConfig,
        context: &Context,
    ) -> Result<Option<Self>> {
        if let Some(path) = &options.mapping {
            let mapping = Mapping::open(&config.resolve(path), transaction, context)?;
            return Ok(Some(Self::Mapped(mapping)));
        }
        let Some(table) = &options.table else { return Ok(None) };
        let columns = options.columns.as_ref().map(|names| names.each_ref().map(String::as_str));
        Ok(Some(Self::Statements(StatementsTable::open(transaction, table, columns)?)))
    }

    fn layout(&self) -> &dyn Layout {
        match self {
            Self::Statements(table) => table,
            Self::Mapped(mapping) => mapping,
        }
    }
}

#[derive(Clone)]
pub(crate) struct TablesBackend {
    driver: Arc<dyn Driver>,
    tables: Arc<Tables>,
}

impl TablesBackend {
    pub(crate) fn new(driver: Arc<dyn Driver>, tables: Tables) -> Self {
        Self { driver, tables: Arc::new(tables) }
    }

    fn statement(&self, query: &Query) -> Result<Statement<'static>> {
        Statement::new(query, self.driver.dialect(), self.tables.layout(), Support::Exact)
    }
}

#[async_trait]
impl Backend for TablesBackend {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = capabilities(self.driver.dialect());
        if !self.tables.layout().has_sources() {
            capabilities.features.remove(&Feature::Quads);
        }
        capabilities
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(self.statement(query)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (this, query) = (self.clone(), query.clone());
        let statement = run_to_completion(context, move |_| this.statement(&query)).await?;
        let (driver, caller) = (Arc::clone(&self.driver), context.clone());
        Ok(blocking_stream(context, move |sender| {
            statement.run(driver.begin_read(sender.context())?, &mut |rows| {
                caller.add_received(rows.byte_len());
                sender.send(rows)
            })
        }))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let this = self.clone();
        run_to_completion(context, move |context| {
            let Tables::Mapped(mapping) = &*this.tables else { return Ok(None) };
            let mut transaction = this.driver.begin_read(context)?;
            let summary = mapping.summary(&mut *transaction)?;
            transaction.commit().map(|()| summary)
        })
        .await
    }

    async fn freshness(&self, _context: &Context) -> Result<Freshness> {
        Ok(match &*self.tables {
            Tables::Statements(_) => Freshness::Unknown,
            Tables::Mapped(mapping) => Freshness::Revision(mapping.revision()),
        })
    }

    async fn write(&self, _changes: ChangeStream, _context: &Context) -> Result<WriteReport> {
        Err(Error::unsupported("this source is read-only: qel writes to its own tables alone"))
    }
}

/// What a database with this dialect can evaluate. Its translator declines what it cannot make exact.
pub fn capabilities(dialect: &dyn Dialect) -> Capabilities {
    let sample = SqlTerm::of_constant(&Constant::from_parts("a", ""));
    let mut capabilities = Capabilities::default()
        .with_level(Level::LinearRecursive)
        .with_outer_joins(Level::LinearRecursive)
        .with_builtins(Builtin::ALL, Support::Exact)
        .with_features([
            Feature::Negation,
            Feature::Aggregates,
            Feature::Ordering,
            Feature::Limit,
            Feature::Bindings,
            Feature::Member,
            Feature::Quads,
            Feature::Duplicates,
            Feature::StableBlankNodes,
        ])
        .with_features(
            dialect.calculate(&sample, Arithmetic::Add, &sample).map(|_| Feature::Arithmetic),
        );
    if has_evaluator(dialect) {
        capabilities = capabilities.with_features([Feature::Expressions]);
    } else {
        capabilities = capabilities
            .with_functions(FUNCTIONS, Support::Exact)
            .with_functions(FUNCTIONS_IN_SEARCHES, Support::Exact);
    }
    if dialect.matches(sample.text(), Builtin::Regex, &sample).is_none() {
        capabilities.builtins.remove(&Builtin::Regex);
    }
    capabilities
}
