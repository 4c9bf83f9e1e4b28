//! A peer whose sources are open.

use std::fmt;
use std::sync::Arc;

use qel_backend::{ChangeStream, Context, ErrorKind, WriteReport};
use qel_mediator::{Mediator, Plan};
use qel_model::Prefixes;

use crate::open::{Member, blame};
use crate::{Answer, Input, PeerBuilder, Prepared, Preparer, Result};

/// Answers queries over the union of its sources. Clones are cheap, and share everything.
#[derive(Clone)]
pub struct Peer {
    mediator: Mediator,
    /// One for each of the mediator's sources, in their order.
    members: Arc<[Member]>,
    preparer: Arc<Preparer>,
}

impl Peer {
    /// A builder without sources.
    pub fn builder() -> PeerBuilder {
        PeerBuilder::default()
    }

    pub(crate) fn new(mediator: Mediator, members: Vec<Member>, preparer: Preparer) -> Self {
        Self { mediator, members: members.into(), preparer: Arc::new(preparer) }
    }

    /// Reads and checks a query, with the peer's rules.
    pub fn prepare(&self, input: impl Into<Input>) -> Result<Prepared> {
        self.preparer.prepare(input)
    }

    /// Prepares a query and starts to answer it.
    pub async fn query(&self, input: impl Into<Input>, context: &Context) -> Result<Answer> {
        self.execute(&self.prepare(input)?, context).await
    }

    /// Starts to answer a query. Give each one a `context` of its own, because it collects the notices.
    pub async fn execute(&self, prepared: &Prepared, context: &Context) -> Result<Answer> {
        let mediator = self.mediator_for(prepared);
        let rows = mediator.execute(&prepared.query, context).await?;
        let columns = mediator.column_names(&prepared.query);
        Ok(Answer::new(columns, self.prefixes_for(prepared), rows, context))
    }

    /// What each source would be sent, and what stays here.
    pub async fn explain(&self, prepared: &Prepared, context: &Context) -> Result<Plan> {
        Ok(self.mediator_for(prepared).explain(&prepared.query, context).await?)
    }

    /// Runs the query, and returns its plan with the requests, rows, bytes and time of each source.
    pub async fn analyze(&self, prepared: &Prepared, context: &Context) -> Result<Plan> {
        Ok(self.mediator_for(prepared).analyze(&prepared.query, context).await?)
    }

    /// Applies `changes` to the source called `name`: all of them or, after any error, none.
    ///
    /// # Errors
    /// Also when the source is not [writable](crate::SourceSpec::writable).
    pub async fn write(
        &self,
        name: &str,
        changes: ChangeStream,
        context: &Context,
    ) -> Result<WriteReport> {
        let mut members = self.mediator.sources().iter().zip(&*self.members);
        let written = match members.find(|(source, _)| source.name() == name) {
            Some((_, member)) if member.writable => member.backend.write(changes, context).await,
            Some(_) => Err(qel_backend::Error::new(ErrorKind::Denied, "it is not marked writable")),
            None => Err(qel_backend::Error::config("the peer has no source of this name")),
        };
        // A write that failed on its way back may still have been made.
        self.refresh();
        Ok(written.map_err(|error| blame(name, error))?)
    }

    /// Forgets what is known about the sources' contents, so that the next query asks them again.
    pub fn refresh(&self) {
        self.mediator.forget_summaries();
    }

    /// The sources together. It is a [`Backend`](qel_backend::Backend) itself, so peers compose.
    pub fn mediator(&self) -> &Mediator {
        &self.mediator
    }

    /// Closes the connections, but leaves the data in memory to the end of the process, which frees it faster.
    pub fn close_for_exit(self) {
        for member in self.members.iter().filter(|member| member.in_memory) {
            std::mem::forget(Arc::clone(&member.backend));
        }
    }

    fn mediator_for(&self, prepared: &Prepared) -> Mediator {
        self.mediator.clone().with_mode(prepared.mode).with_provenance(prepared.provenance)
    }

    /// The query's prefixes, and those of the data that it leaves free.
    fn prefixes_for(&self, prepared: &Prepared) -> Prefixes {
        let mut prefixes = prepared.query.prefixes.clone();
        for (prefix, namespace) in self.members.iter().flat_map(|member| &member.prefixes) {
            if !prefixes.iter().any(|(name, iri)| name == prefix || iri == namespace) {
                prefixes.insert(prefix, namespace);
            }
        }
        prefixes
    }
}

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peer").field("sources", &self.mediator.sources()).finish_non_exhaustive()
    }
}
