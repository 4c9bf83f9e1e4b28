//! An origin and its replicas as one source, so that nothing that they hold counts twice.
//!
//! Each query uses one copy, chosen by the positions that the copies report:
//!
//! ```text
//! origin at 412, replica at 412  → either, at random
//! origin at 412, replica at 409  → the origin
//! origin down,   replica at 409  → the replica, with a warning that gives its age
//! ```

use std::sync::Arc;
use std::time::Duration;

use futures::future::{OptionFuture, join, join_all};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Position, Result, RowStream, Standing, Translation,
    async_trait,
};
use qel_model::{Capabilities, Query, Summary};
use tokio::sync::OnceCell;

use crate::Source;

/// How long a copy may take to tell its position, before it counts as down.
const POSITION_TIMEOUT: Duration = Duration::from_secs(5);

/// The copies of one store.
pub struct ReplicaSet {
    /// The origin's name, whichever copy answers.
    pub name: String,
    /// The origin, unless the network has lost it.
    pub origin: Option<Source>,
    /// The copies that follow it.
    pub replicas: Vec<Source>,
    /// The origin's summary, if it can be trusted without asking.
    pub summary: Option<Arc<Summary>>,
}

impl ReplicaSet {
    /// A source for one query. All its requests go to the same copy.
    pub fn source(self: &Arc<Self>) -> Source {
        let one = ChosenCopy { copies: Arc::clone(self), choice: OnceCell::new() };
        let source = Source::new(&self.name, Arc::new(one));
        self.summary.iter().cloned().fold(source, Source::with_summary)
    }

    fn all(&self) -> impl Iterator<Item = &Source> {
        self.origin.iter().chain(&self.replicas)
    }

    /// Picks a copy at random, and falls back on the origin if the pick lags behind it.
    async fn choose(&self, context: &Context) -> Result<Choice> {
        let Some(origin) = &self.origin else {
            let cause = Error::new(ErrorKind::Unavailable, "no hub lists it");
            return self.fall_back(&cause, context).await.ok_or_else(|| {
                Error::new(cause.kind(), format!("{cause}, and no replica of it is ready"))
            });
        };
        let drawn = self.replicas.get(fastrand::usize(..=self.replicas.len()));
        let asking = OptionFuture::from(drawn.map(|replica| position_of(replica, context)));
        let plain = |copy: &Source| Choice { copy: copy.clone(), warning: None };
        Ok(match join(position_of(origin, context), asking).await {
            (Ok((current, _)), Some(Ok((reached, _)))) if reached == current => {
                plain(drawn.unwrap_or(origin))
            }
            // A replica is no way around the origin's refusal.
            (Err(cause), _) if cause.kind() != ErrorKind::Denied => {
                self.fall_back(&cause, context).await.unwrap_or_else(|| plain(origin))
            }
            _ => plain(origin),
        })
    }

    /// The most up-to-date replica, for an origin that has failed with `cause`.
    async fn fall_back(&self, cause: &Error, context: &Context) -> Option<Choice> {
        let asking = self.replicas.iter().map(|replica| async move {
            position_of(replica, context).await.ok().map(|standing| (replica, standing))
        });
        let ready = join_all(asking).await.into_iter().flatten();
        let (replica, (position, age)) =
            ready.max_by_key(|(_, (position, _))| (position.number, fastrand::u32(..)))?;
        let (origin, name, age) = (&self.name, replica.name(), describe_age(position, age));
        let warning =
            format!("`{origin}` did not answer ({cause}), so its replica `{name}` did, {age}");
        Some(Choice { copy: replica.clone(), warning: Some(warning) })
    }
}

/// Says how old a replica's data may be.
pub fn describe_age(position: Position, age: Duration) -> String {
    let age = humantime::format_duration(Duration::from_secs(age.as_secs() + 1));
    format!("at position {} and at most {age} old", position.number)
}

/// The position and the age of a copy that is ready to answer.
///
/// # Errors
/// When it does not answer soon, or is a replica without a snapshot.
pub async fn position_of(copy: &Source, context: &Context) -> Result<(Position, Duration)> {
    let timeout =
        context.remaining().map_or(POSITION_TIMEOUT, |left| POSITION_TIMEOUT.min(left / 4));
    let context = context.child().with_timeout(timeout);
    let Standing { position, age, .. } = context.run(copy.backend().standing(&context)).await?;
    let unready = || Error::new(ErrorKind::Unavailable, "the replica has no snapshot yet");
    Ok((position.ok_or_else(unready)?, age.unwrap_or_default()))
}

struct ChosenCopy {
    copies: Arc<ReplicaSet>,
    /// Made when it is first needed.
    choice: OnceCell<Choice>,
}

struct Choice {
    copy: Source,
    warning: Option<String>,
}

#[async_trait]
impl Backend for ChosenCopy {
    fn capabilities(&self) -> Capabilities {
        let each = self.copies.all().map(Source::capabilities);
        each.cloned().reduce(|shared, own| shared.intersection(&own)).unwrap_or_default()
    }

    /// Any copy may be chosen, so each must take the query.
    fn translate(&self, query: &Query) -> Result<Translation> {
        let each = self.copies.all().map(|copy| copy.backend().translate(query));
        each.reduce(|first, other| other.and(first))
            .unwrap_or_else(|| Err(Error::new(ErrorKind::Unavailable, "it has no copy")))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        self.choice(context).await?.copy.backend().execute(query, context).await
    }

    async fn describe(&self, context: &Context) -> Result<Option<Summary>> {
        let Choice { copy, warning } = self.choice(context).await?;
        let origin = self.copies.origin.as_ref().filter(|_| warning.is_none());
        origin.unwrap_or(copy).backend().describe(context).await
    }
}

impl ChosenCopy {
    /// An old summary can rule rows out as well as an old answer, so each use repeats any warning.
    async fn choice(&self, context: &Context) -> Result<&Choice> {
        let choice = self.choice.get_or_try_init(|| self.copies.choose(context)).await?;
        if let Some(warning) = &choice.warning {
            context.notify(Notice::Warning(warning.clone()));
        }
        Ok(choice)
    }
}
