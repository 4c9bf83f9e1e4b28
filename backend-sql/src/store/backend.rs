//! The [`Backend`] over qel's own tables. A query runs as SQL, or on the store's [`Index`].

use std::ops::ControlFlow;
use std::sync::Arc;

use qel_backend::{
    Backend, BatchSender, ChangeStream, Context, Error, ErrorKind, Freshness, Replicable, Resident,
    Result, RowStream, Standing, Translation, WriteReport, async_trait, blocking_stream,
};
use qel_engine::{Evaluation, Store};
use qel_model::{Capabilities, Operator, Query, RowBatch, Summary, Support};

use super::Replication;
use crate::database::{Access, Database, StoreTransaction};
use crate::dialect::has_evaluator;
use crate::driver::{self, run_to_completion};
use crate::index::Index;
use crate::layout::Dictionary;
use crate::translate::INEXACT_ON_STORE;
use crate::{Dialect, Statement};

/// What a plan calls a query that goes to the index.
const INDEX_LANGUAGE: &str = "qel";
/// The bytes of rows that SQL holds back while the index may still take its query over.
const MAX_HELD_BYTES: usize = 4 << 20;

pub(crate) struct StoreBackend {
    database: Arc<dyn Database>,
    index: Option<Arc<Index>>,
    replication: Replication,
}

impl StoreBackend {
    pub(crate) fn new(database: Arc<dyn Database>, index: Option<Index>, writable: bool) -> Self {
        let replication = Replication { database: Arc::clone(&database), writable };
        Self { database, index: index.map(Arc::new), replication }
    }

    /// Runs `work` on one snapshot of the store, off the async threads.
    async fn read<T: Send + 'static>(
        &self,
        context: &Context,
        work: fn(&mut dyn StoreTransaction) -> Result<T>,
    ) -> Result<T> {
        let database = Arc::clone(&self.database);
        run_to_completion(context, move |context| {
            let mut transaction = super::begin(&*database, Access::ReadStore, context)?;
            let result = work(&mut *transaction)?;
            transaction.commit().map(|()| result)
        })
        .await
    }

    fn usable_index(&self) -> Option<&Arc<Index>> {
        self.index.as_ref().filter(|index| index.fits_in_memory())
    }
}

#[async_trait]
impl Backend for StoreBackend {
    fn capabilities(&self) -> Capabilities {
        let dialect = self.database.dialect();
        match self.usable_index() {
            Some(_) => Capabilities::of_engine(),
            None if has_evaluator(dialect) => driver::capabilities(dialect),
            None => {
                driver::capabilities(dialect).with_functions(INEXACT_ON_STORE, Support::Inexact)
            }
        }
    }

    fn translate(&self, query: &Query) -> Result<Translation> {
        let on_index = || Translation::new(INDEX_LANGUAGE, qel_languages::qel::write(query));
        let index = self.usable_index();
        if index.is_some_and(|index| index.answers_everything()) {
            return Ok(on_index());
        }
        match to_sql(query, self.database.dialect()) {
            Ok(statement) => Ok(statement.translation()),
            Err(_) if index.is_some_and(|index| index.may_load()) => Ok(on_index()),
            Err(declined) => Err(declined),
        }
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let (database, query, caller) =
            (Arc::clone(&self.database), query.clone(), context.clone());
        if let Some(index) = self.usable_index().cloned() {
            return Ok(blocking_stream(context, move |sender| {
                Answer { database: &*database, sender, caller }.with_index(&index, &query)
            }));
        }
        if let Some(index) = &self.index {
            index.unload();
        }
        let dialect = database.dialect();
        let statement = run_to_completion(context, move |_| to_sql(&query, dialect)).await?;
        Ok(blocking_stream(context, move |sender| {
            Answer { database: &*database, sender, caller }.by_sql(&statement)
        }))
    }

    fn resident(&self, _context: &Context) -> Option<Arc<dyn Resident>> {
        Some(Arc::clone(&self.index.as_ref()?.current_at_once()?.store) as _)
    }

    async fn explain(&self, query: &Query, context: &Context) -> Result<Vec<Operator>> {
        let is_on_index = self.translate(query).is_ok_and(|it| it.language == INDEX_LANGUAGE);
        let Some(index) = self.usable_index().filter(|_| is_on_index).cloned() else {
            return Ok(Vec::new());
        };
        let query = query.clone();
        context
            .run_blocking(move |context| index.load(context)?.store.explain(&query, context))
            .await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        self.read(context, super::summary).await.map(Some)
    }

    async fn freshness(&self, context: &Context) -> Result<Freshness> {
        self.read(context, super::revision).await.map(Freshness::Revision)
    }

    async fn write(&self, changes: ChangeStream, context: &Context) -> Result<WriteReport> {
        if !self.replication.writable {
            return Err(Error::unsupported("this source is read-only"));
        }
        let database = Arc::clone(&self.database);
        run_to_completion(context, move |context| super::write(&*database, changes, context)).await
    }

    async fn standing(&self, context: &Context) -> Result<Standing> {
        self.read(context, super::standing).await
    }

    fn replicable(&self) -> Option<&dyn Replicable> {
        Some(&self.replication)
    }
}

/// The answer to one query, on its way to the reader.
struct Answer<'a> {
    database: &'a dyn Database,
    sender: &'a BatchSender,
    caller: Context,
}

impl Answer<'_> {
    fn with_index(&self, index: &Index, query: &Query) -> Result<()> {
        let context = self.sender.context();
        if let Some(snapshot) = index.current(context) {
            return self.by_engine(&snapshot.store, query);
        }
        match to_sql(query, self.database.dialect()) {
            Ok(statement) if !index.answers_everything() => self.race(index, &statement, query),
            _ => self.by_engine(&index.load(context)?.store, query),
        }
    }

    fn by_sql(&self, statement: &Statement<'_>) -> Result<()> {
        let transaction = super::begin(self.database, Access::ReadStore, self.sender.context())?;
        statement.run(transaction, &mut |rows| self.send(rows))
    }

    fn by_engine(&self, store: &Store, query: &Query) -> Result<()> {
        let mut sent = None;
        let outcome = Evaluation::new(store).run_within(self.sender.context(), query, |rows| {
            match sent.insert(self.send(rows)) {
                Ok(()) => ControlFlow::Continue(()),
                Err(_) => ControlFlow::Break(()),
            }
        });
        // SQLite moves to temporary files what the engine must hold in memory.
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Limit)
            && sent.is_none()
            && let Ok(statement) = to_sql(query, self.database.dialect())
        {
            return self.by_sql(&statement);
        }
        outcome.and(sent.unwrap_or(Ok(())))
    }

    /// Runs `statement`, unless the index becomes ready before the first row is sent.
    fn race(&self, index: &Index, statement: &Statement<'_>, query: &Query) -> Result<()> {
        let race = index.start_race(self.sender.context());
        let (mut held, mut bytes) = (Vec::new(), 0);
        let outcome = super::begin(self.database, Access::ReadStore, race.context());
        let outcome = outcome.and_then(|transaction| {
            statement.run(transaction, &mut |rows| {
                bytes += rows.byte_len().max(rows.len());
                held.push(rows);
                if bytes < MAX_HELD_BYTES || race.finish().is_some() {
                    return Ok(());
                }
                held.drain(..).try_for_each(|rows| self.send(rows))
            })
        });
        match (race.finish(), outcome) {
            (Some(snapshot), Err(_)) => self.by_engine(&snapshot.store, query),
            (_, outcome) => {
                outcome.and_then(|()| held.into_iter().try_for_each(|it| self.send(it)))
            }
        }
    }

    fn send(&self, rows: RowBatch) -> Result<()> {
        self.caller.add_received(rows.byte_len());
        self.sender.send(rows)
    }
}

/// The statement for `query`, which is as exact as the backend's capabilities say.
fn to_sql(query: &Query, dialect: &'static dyn Dialect) -> Result<Statement<'static>> {
    Statement::new(query, dialect, &Dictionary, Support::Inexact)
}
