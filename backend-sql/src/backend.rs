//! The [`Backend`] over a database: translates a query, runs it in one snapshot and streams its rows.

use std::sync::Arc;

use qel_backend::{
    Backend, BatchSender, ChangeStream, Context, Error, Freshness, Replicable, Result, RowStream,
    Standing, Translation, WriteReport, async_trait, blocking_stream,
};
use qel_model::{
    Arithmetic, Builtin, Capabilities, Feature, Level, Query, RowBatch, Summary, Support,
};

use crate::database::{Access, Database, Transaction, run_to_completion};
use crate::layout::statements_table::StatementsTable;
use crate::layout::{Dictionary, Layout};
use crate::r2rml::Mapping;
use crate::statement::RowBuffer;
use crate::term::Constant;
use crate::{Dialect, SqlTerm, Statement, store};

pub(crate) struct SqlBackend {
    source: Arc<Source>,
    writable: bool,
    /// Only qel's own store has it.
    replication: Option<store::Replication>,
}

/// What a database holds.
pub(crate) enum Contents {
    Store,
    Table(StatementsTable),
    Mapped(Mapping),
}

struct Source {
    database: Arc<dyn Database>,
    contents: Contents,
}

impl SqlBackend {
    pub(crate) fn new(database: Arc<dyn Database>, contents: Contents, writable: bool) -> Self {
        let replication = matches!(contents, Contents::Store)
            .then(|| store::Replication { database: Arc::clone(&database), writable });
        Self { source: Arc::new(Source { database, contents }), writable, replication }
    }

    /// Runs `work` on one snapshot of the database, off the async threads.
    async fn read<T: Send + 'static>(
        &self,
        context: &Context,
        work: fn(&Contents, &mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let source = Arc::clone(&self.source);
        run_to_completion(context, move |context| {
            source.read(context, |transaction| work(&source.contents, transaction))
        })
        .await
    }
}

#[async_trait]
impl Backend for SqlBackend {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = capabilities(self.source.database.dialect());
        if !self.source.layout().has_sources() {
            capabilities.features.remove(&Feature::Quads);
        }
        capabilities
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        Ok(self.source.statement(query)?.translation())
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (source, query, width) =
            (Arc::clone(&self.source), query.clone(), query.goal.columns.len());
        let statement = run_to_completion(context, move |_| source.statement(&query)).await?;
        let (source, caller) = (Arc::clone(&self.source), context.clone());
        Ok(blocking_stream(context, move |sender| {
            source.answer(&statement, width, sender, &caller)
        }))
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        self.read(context, |contents, transaction| match contents {
            Contents::Store => store::summary(transaction).map(Some),
            Contents::Table(_) => Ok(None),
            Contents::Mapped(mapping) => mapping.summary(transaction),
        })
        .await
    }

    async fn freshness(&self, context: &Context) -> Result<Freshness> {
        match &self.source.contents {
            Contents::Store => self
                .read(context, |_, transaction| store::revision(transaction))
                .await
                .map(Freshness::Revision),
            Contents::Table(_) => Ok(Freshness::Unknown),
            Contents::Mapped(mapping) => Ok(Freshness::Revision(mapping.revision())),
        }
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        match self.source.contents {
            Contents::Store if self.writable => {}
            Contents::Store => return Err(Error::unsupported("this source is read-only")),
            Contents::Table(_) | Contents::Mapped(_) => {
                return Err(Error::unsupported(
                    "this source is read-only: qel writes to its own tables alone",
                ));
            }
        }
        let database = Arc::clone(&self.source.database);
        run_to_completion(context, move |context| store::write(&*database, changes, context)).await
    }

    async fn standing(&self, context: &Context) -> Result<Standing> {
        self.read(context, |contents, transaction| match contents {
            Contents::Store => store::standing(transaction),
            Contents::Table(_) | Contents::Mapped(_) => Ok(Standing::default()),
        })
        .await
    }

    fn replicable(&self) -> Option<&dyn Replicable> {
        self.replication.as_ref().map(|replication| replication as _)
    }
}

impl Source {
    fn layout(&self) -> &dyn Layout {
        match &self.contents {
            Contents::Store => &Dictionary,
            Contents::Table(table) => table,
            Contents::Mapped(mapping) => mapping,
        }
    }

    fn statement(&self, query: &Query) -> Result<Statement<'static>> {
        Statement::new(query, self.database.dialect(), self.layout())
    }

    fn read<T>(
        &self,
        context: &Context,
        work: impl FnOnce(&mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let mut transaction = match self.contents {
            Contents::Store => store::begin(&*self.database, Access::ReadStore, context)?,
            _ => self.database.begin(Access::Read, context)?,
        };
        let result = work(&mut *transaction)?;
        transaction.commit()?;
        Ok(result)
    }

    fn answer(
        &self,
        statement: &Statement<'_>,
        width: usize,
        sender: &BatchSender,
        caller: &Context,
    ) -> Result<()> {
        let send = |rows: RowBatch| {
            caller.add_received(rows.byte_len());
            sender.send(rows)
        };
        let (mut rows, mut buffer) = (RowBatch::new(width), RowBuffer::default());
        self.read(sender.context(), |transaction| {
            let sql = store::resolve_term_ids(transaction, &statement.sql)?;
            transaction.query(&sql, &mut |cells| {
                statement.decode_with(&mut buffer, cells, &mut rows)?;
                if rows.is_full() { send(rows.take()) } else { Ok(()) }
            })
        })?;
        if rows.is_empty() { Ok(()) } else { send(rows) }
    }
}

/// What a database with this dialect can evaluate. Its translator declines what it cannot make exact.
pub(crate) fn capabilities(dialect: &dyn Dialect) -> Capabilities {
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
    if dialect.matches(sample.text(), Builtin::Regex, &sample).is_none() {
        capabilities.builtins.remove(&Builtin::Regex);
    }
    capabilities
}
