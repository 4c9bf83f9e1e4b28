//! A store as an origin or a replica.

use std::sync::Arc;

use futures::{StreamExt, stream};
use qel_backend::{
    Change, Checksum, Context, Error, ErrorKind, Feed, Position, Replicable, Result, Standing,
    async_trait,
};
use tokio::sync::{mpsc, oneshot};

use super::change_log::{self, State};
use super::{STATEMENTS, begin, damaged, read_statements, write};
use crate::database::{Access, Database, StoreTransaction};
use crate::driver::run_to_completion;

pub(crate) struct Replication {
    pub(crate) database: Arc<dyn Database>,
    pub(crate) writable: bool,
}

pub(crate) fn standing(transaction: &mut dyn StoreTransaction) -> Result<Standing> {
    Ok(State::read(transaction)?.map(State::standing).unwrap_or_default())
}

#[async_trait]
impl Replicable for Replication {
    async fn keep_log(&self, capacity: u64, context: &Context) -> Result<()> {
        self.change_state(context, move |_, state| {
            state.capacity = capacity;
            state.origin.as_deref().map_or(Ok(()), |origin| Err(write::is_a_replica(origin)))
        })
        .await
    }

    async fn follow(&self, origin: &str, context: &Context) -> Result<()> {
        let origin = Some(origin.to_owned());
        self.change_state(context, move |transaction, state| {
            if state.origin.is_none()
                && transaction.number("1", &format!("FROM {STATEMENTS} LIMIT 1"))? == 1
            {
                return Err(Error::config(
                    "the store has statements of its own, which a snapshot would replace: follow into a new store",
                ));
            }
            if state.origin != origin {
                (state.origin, state.confirmed, state.capacity) = (origin, None, 0);
            }
            Ok(())
        })
        .await
    }

    async fn feed(&self, since: Option<Position>, context: &Context) -> Result<Feed> {
        let (database, context) = (Arc::clone(&self.database), context.clone());
        let ((announce, announced), (sender, parts)) = (oneshot::channel(), mpsc::channel(4));
        let reader = tokio::task::spawn_blocking(move || {
            let mut transaction = begin(&*database, Access::ReadStore, &context)?;
            let left = |_| Error::new(ErrorKind::Cancelled, "the follower has left");
            let send = &mut |change| sender.blocking_send(change).map_err(left);
            read_feed(&mut *transaction, since, announce, send)?;
            transaction.commit()
        });
        let crashed = |panic| Error::caused_by(ErrorKind::Failed, &panic);
        let Ok((from, to)) = announced.await else {
            return reader.await.map_err(crashed)?.and(Err(damaged("it has no position")));
        };
        let changes = stream::try_unfold((parts, reader), move |(mut parts, reader)| async move {
            match parts.recv().await {
                Some(change) => Ok(Some((change, (parts, reader)))),
                None => reader.await.map_err(crashed)?.map(|()| None),
            }
        });
        Ok(Feed::new(from, to, changes.boxed()))
    }

    async fn apply(&self, feed: Feed, context: &Context) -> Result<()> {
        let database = self.for_writing()?;
        run_to_completion(context, move |context| write::apply(&*database, feed, context)).await
    }

    async fn verify(&self, context: &Context) -> Result<Standing> {
        let database = Arc::clone(&self.database);
        run_to_completion(context, move |context| {
            let mut transaction = begin(&*database, Access::ReadStore, context)?;
            let (state, found) = (State::read(&mut *transaction)?, checksum(&mut *transaction)?);
            transaction.commit()?;
            let state = state.unwrap_or_else(|| first_state(found));
            match state.position.checksum {
                recorded if recorded == found => Ok(state.standing()),
                recorded => {
                    Err(damaged(format!("its checksum is {found}, not the recorded {recorded}")))
                }
            }
        })
        .await
    }
}

impl Replication {
    fn for_writing(&self) -> Result<Arc<dyn Database>> {
        let refusal = || Error::config("replication writes to the store: add `writable = true`");
        self.writable.then(|| Arc::clone(&self.database)).ok_or_else(refusal)
    }

    /// Changes the state, which a store gets here if it has none.
    async fn change_state(
        &self,
        context: &Context,
        change: impl FnOnce(&mut dyn StoreTransaction, &mut State) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let database = self.for_writing()?;
        run_to_completion(context, move |context| {
            let mut transaction = begin(&*database, Access::Write, context)?;
            let mut state = match State::read(&mut *transaction)? {
                Some(state) => state,
                None => {
                    State::create_tables(&mut *transaction)?;
                    first_state(checksum(&mut *transaction)?)
                }
            };
            change(&mut *transaction, &mut state)?;
            state.save(&mut *transaction)?;
            transaction.commit()
        })
        .await
    }
}

/// Announces where the feed starts and ends, and then sends its changes.
fn read_feed(
    transaction: &mut dyn StoreTransaction,
    since: Option<Position>,
    announce: oneshot::Sender<(Option<Position>, Position)>,
    send: &mut dyn FnMut(Change) -> Result<()>,
) -> Result<()> {
    let state =
        State::read(transaction)?.ok_or_else(|| Error::unsupported("the store keeps no log"))?;
    let offset = match since {
        Some(since) if since == state.position => Some(state.changed),
        Some(since) => change_log::find(transaction, since)?,
        None => None,
    };
    // If nobody listens, the first change fails to be sent.
    let _ = announce.send((offset.and(since), state.position));
    match offset {
        Some(offset) => change_log::replay(transaction, offset, send),
        None => {
            read_statements(transaction, &all_statements(), &mut |rows| send(Change::Insert(rows)))
        }
    }
}

fn first_state(checksum: Checksum) -> State {
    State { position: Position { number: 0, checksum }, ..State::default() }
}

fn checksum(transaction: &mut dyn StoreTransaction) -> Result<Checksum> {
    let mut checksum = Checksum::default();
    read_statements(transaction, &all_statements(), &mut |rows| {
        checksum = change_log::add_to_checksum(checksum, &rows);
        Ok(())
    })?;
    Ok(checksum)
}

fn all_statements() -> String {
    format!("SELECT subject AS v1, property AS v2, object AS v3, source AS v4 FROM {STATEMENTS}")
}
