//! An origin and its replicas as one source, so that nothing that they hold counts twice.

use std::sync::Arc;
use std::time::Duration;

use futures::future::{OptionFuture, join, join_all};
use qel_backend::{
    Backend, Context, Error, ErrorKind, Notice, Position, Result, RowStream, Standing, Translation,
    async_trait,
};
use qel_mediator::Source;
use qel_model::{Capabilities, Query, Summary};
use tokio::sync::OnceCell;

/// How long a copy may take to tell its position, before it counts as down.
const PATIENCE: Duration = Duration::from_secs(5);

/// The copies of one store.
pub(super) struct Copies {
    /// The origin's name, whichever copy answers.
    pub name: String,
    /// The origin, unless the network has lost it.
    pub origin: Option<Source>,
    pub replicas: Vec<Source>,
    /// All that any of them holds.
    pub summary: Option<Arc<Summary>>,
}

impl Copies {
    /// A source for one query. All its requests go to the same copy.
    pub(super) fn source(self: &Arc<Self>) -> Source {
        let one = OneCopy { copies: Arc::clone(self), choice: OnceCell::new() };
        let source = Source::new(&self.name, Arc::new(one));
        self.summary.iter().cloned().fold(source, Source::with_summary)
    }

    fn all(&self) -> impl Iterator<Item = &Source> {
        self.origin.iter().chain(&self.replicas)
    }

    /// Draws a copy by lot. A replica that is not at the origin's position leaves its turn to the origin.
    async fn choose(&self, context: &Context) -> Result<Choice> {
        let Some(origin) = &self.origin else {
            let cause = Error::new(ErrorKind::Unavailable, "no hub lists it");
            return self.fall_back(&cause, context).await.ok_or_else(|| {
                Error::new(cause.kind(), format!("{cause}, and no replica of it is ready"))
            });
        };
        let drawn = self.replicas.get(fastrand::usize(..=self.replicas.len()));
        let asking = OptionFuture::from(drawn.map(|replica| position(replica, context)));
        let plain = |copy: &Source| Choice { copy: copy.clone(), warning: None };
        Ok(match join(position(origin, context), asking).await {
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

    /// One of the replicas that have come furthest.
    async fn fall_back(&self, cause: &Error, context: &Context) -> Option<Choice> {
        let asking = self.replicas.iter().map(|replica| async move {
            position(replica, context).await.ok().map(|standing| (replica, standing))
        });
        let ready = join_all(asking).await.into_iter().flatten();
        let (replica, (position, age)) =
            ready.max_by_key(|(_, (position, _))| (position.number, fastrand::u32(..)))?;
        let (origin, name, age) = (&self.name, replica.name(), how_old(position, age));
        let warning =
            format!("`{origin}` did not answer ({cause}), so its replica `{name}` did, {age}");
        Some(Choice { copy: replica.clone(), warning: Some(warning) })
    }
}

/// Says how old a replica's data may be.
pub(super) fn how_old(position: Position, age: Duration) -> String {
    let age = humantime::format_duration(Duration::from_secs(age.as_secs() + 1));
    format!("at position {} and at most {age} old", position.number)
}

/// The position and the age of a copy that is ready to answer.
pub(super) async fn position(copy: &Source, context: &Context) -> Result<(Position, Duration)> {
    let patience = context.remaining().map_or(PATIENCE, |left| PATIENCE.min(left / 4));
    let context = context.child().with_timeout(patience);
    let Standing { position, age, .. } = context.run(copy.backend().standing(&context)).await?;
    let unready = || Error::new(ErrorKind::Unavailable, "the replica has no snapshot yet");
    Ok((position.ok_or_else(unready)?, age.unwrap_or_default()))
}

struct OneCopy {
    copies: Arc<Copies>,
    /// Made at the first request, so a query that has no use for the store contacts no copy.
    choice: OnceCell<Choice>,
}

struct Choice {
    copy: Source,
    warning: Option<String>,
}

#[async_trait]
impl Backend for OneCopy {
    fn capabilities(&self) -> Capabilities {
        let each = self.copies.all().map(Source::capabilities);
        each.fold(Capabilities::all(), |shared, own| shared.intersection(own))
    }

    /// Any copy may be chosen, so each must take the query.
    fn translate(&self, query: &Query) -> Result<Translation> {
        let each = self.copies.all().map(|copy| copy.backend().translate(query));
        each.reduce(|first, other| other.and(first))
            .unwrap_or_else(|| Err(Error::new(ErrorKind::Unavailable, "it has no copy")))
    }

    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream> {
        let choice = self.choice.get_or_try_init(|| self.copies.choose(context)).await?;
        if let Some(warning) = &choice.warning {
            context.notify(Notice::Warning(warning.clone()));
        }
        choice.copy.backend().execute(query, context).await
    }
}
