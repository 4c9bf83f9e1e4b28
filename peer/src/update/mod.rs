//! Changing a store, with a query that chooses the statements.

#[cfg(feature = "http")]
pub(crate) mod graph;
mod patch;
mod plan;
mod read;

use futures::{StreamExt, TryStreamExt, stream};
use qel_backend::{Context, Error, WriteReport};

pub use patch::Patch;
pub(crate) use read::Operation;
pub use read::{Update, UpdateLanguage};

use crate::{Peer, Result};

impl Peer {
    /// Applies `update` to the source called `name`: all of it or, after any error, none.
    ///
    /// Its queries see that source's stated triples alone. An SQL store lets no other writer in
    /// between their reading and the write.
    ///
    /// ```
    /// use qel_peer::{Context, Peer, SourceSpec, Update, UpdateLanguage};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let folder = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&folder)?;
    /// let context = Context::default();
    /// let shelf = SourceSpec::new("sqlite:shelf.db").named("shelf").writable();
    /// let peer = Peer::builder().source(shelf).open(&context).await?;
    ///
    /// let update = Update::parse(UpdateLanguage::Mel, r#"insert dc:title(<urn:book:1>, "Logic") ."#)?;
    /// assert_eq!(peer.update("shelf", &update, &context).await?.inserted, Some(1));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// Also when the source is not [writable](crate::SourceSpec::writable).
    pub async fn update(
        &self,
        name: &str,
        update: &Update,
        context: &Context,
    ) -> Result<WriteReport> {
        let (store, update, inner) = (self.alone(name)?, update.clone(), self.limited(context));
        // An endpoint has no lock that would keep this peer's updates apart.
        let _turn = context.run(async { Ok(self.updating.lock().await) }).await?;
        // The store asks for the first change only when it has the writer's lock.
        let changes = stream::once(async move { plan::changes(&store, &update, &inner).await })
            .map_ok(|patch| stream::iter(patch.changes.into_iter().map(Ok)))
            .try_flatten();
        self.write(name, changes.boxed(), context).await
    }

    /// What [`update`](Self::update) would send to the source now. It need not be writable.
    pub async fn preview(&self, name: &str, update: &Update, context: &Context) -> Result<Patch> {
        Ok(plan::changes(&self.alone(name)?, update, &self.limited(context)).await?)
    }

    /// The source that another's update is for: the writable one that it names, or else the only one.
    #[cfg(any(feature = "http", feature = "network"))]
    pub(crate) fn store_for_others(&self, named: Option<&str>) -> qel_backend::Result<&str> {
        let wrong = |message| Err(Error::new(qel_backend::ErrorKind::Query, message));
        let writable: Vec<_> = self.writable_sources().collect();
        match (named, &writable[..]) {
            (_, []) => Err(Error::unsupported("this peer has no writable source")),
            (None, [only]) => Ok(only),
            _ => match writable.iter().find(|name| Some(**name) == named) {
                Some(name) => Ok(name),
                None => wrong(format!("name a writable source: {}", writable.join(", "))),
            },
        }
    }
}

/// `error` for a caller that takes only a backend's.
pub(crate) fn flatten(error: crate::Error) -> Error {
    match error {
        crate::Error::Backend(error) => error,
        other => Error::new(qel_backend::ErrorKind::Query, other.to_string()),
    }
}
