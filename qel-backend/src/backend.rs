//! The trait that a store implements.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::BoxStream;
use qel_model::{Atom, Capabilities, Operator, Query, RowBatch, Summary};

use crate::{Context, Error, Replicable, Result, RowStream, Standing};

/// One store, ready to be asked.
///
/// Queries arrive checked, in the normal form of [`normalize`](crate::rules::normalize), and within the
/// backend's capabilities.
#[async_trait]
pub trait Backend: Send + Sync {
    /// What this store can evaluate. By default, one triple pattern.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// What the store would be sent for `query`, without contacting it.
    ///
    /// # Errors
    /// [`Error::unsupported`] declines a query that the capabilities allow but the store's language
    /// cannot express. The planner then asks for smaller parts. A single triple pattern is never declined.
    fn translate(&self, query: &Query) -> Result<Translation>;

    /// Streams the rows of `query`, with one cell for each of its columns.
    ///
    /// A row comes once, unless the goal keeps duplicates. Dropping the stream stops the work.
    ///
    /// # Errors
    /// An answer that is cut short ends in an error, never in silence.
    async fn execute(&self, query: &Query, context: &Context) -> Result<RowStream>;

    /// The store's present contents, if qel's own engine holds them in memory. This never blocks.
    #[doc(hidden)]
    fn resident(&self, _context: &Context) -> Option<Arc<dyn crate::Resident>> {
        None
    }

    /// The operators by which the store would answer `query`, for `qel explain`. By default it shows none.
    async fn explain(&self, _query: &Query, _context: &Context) -> Result<Vec<Operator>> {
        Ok(Vec::new())
    }

    /// Describes the store's contents, so that it is not sent patterns that it has no triples for.
    /// By default there is no description, and the store is probed instead.
    async fn describe(&self, _context: &Context) -> Result<Option<Summary>> {
        Ok(None)
    }

    /// Says whether a description may be kept. By default none is: the store is described for each
    /// query that spans several sources. A backend whose [`describe`](Self::describe) is costly overrides this.
    async fn freshness(&self, _context: &Context) -> Result<Freshness> {
        Ok(Freshness::Live)
    }

    /// Estimates the matches of each of `patterns`, with little work however large the store is.
    /// Each is a `qel:s` or `qel:quad` atom that repeats no variable.
    ///
    /// An estimate is 0 only if there is no match, and `None` if there are too many to count.
    /// By default the store gives none, and is asked for the first match of each pattern instead.
    async fn estimate_matches(
        &self,
        _patterns: &[Atom],
        _context: &Context,
    ) -> Result<Option<Vec<Option<u64>>>> {
        Ok(None)
    }

    /// Whether a number, boolean or time keeps the spelling that it was stored with, as by default.
    /// If not, the store's `7` also joins with another source's `"07"^^xsd:int`.
    fn keeps_spelling(&self) -> bool {
        true
    }

    /// Whether the store can be sent `query` as the user wrote it. By default it cannot.
    async fn takes_native(&self, _query: &NativeQuery, _context: &Context) -> bool {
        false
    }

    /// Streams the rows of a query that the store [takes](Self::takes_native), with one cell for each
    /// of its columns. If the store declines after all, it is sent a translation instead.
    async fn execute_native(
        &self,
        _query: &NativeQuery,
        _context: &Context,
    ) -> Result<Option<RowStream>> {
        Ok(None)
    }

    /// Applies `changes` in order: all of them or, after any error, none. By default the store is read-only.
    async fn write(&self, _changes: ChangeStream, _context: &Context) -> Result<WriteReport> {
        Err(Error::unsupported("this source is read-only"))
    }

    /// The store's replication status. By default it is neither an origin nor a replica.
    async fn standing(&self, _context: &Context) -> Result<Standing> {
        Ok(Standing::default())
    }

    /// The store as an origin or a replica. By default it can be neither.
    fn replicable(&self) -> Option<&dyn Replicable> {
        None
    }
}

/// How long a store's description stays true.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Freshness {
    /// Describing is cheap, so no description is kept.
    Live,
    /// A description holds for as long as the store gives this text. Every write changes it, and
    /// so does replacing the store.
    Revision(String),
    /// The store cannot tell whether it has changed, so a description is kept until it expires.
    Unknown,
}

/// A query in a store's own language. It holds no secret.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Translation {
    /// The language's name, such as `sparql`.
    pub language: &'static str,
    /// The query, as a person would read it.
    pub text: String,
}

impl Translation {
    /// `text`, written in `language`.
    pub fn new(language: &'static str, text: impl Into<String>) -> Self {
        Self { language, text: text.into() }
    }
}

impl fmt::Display for Translation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A query as the user wrote it, for a store that speaks its language.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NativeQuery {
    /// The language's name, such as `sparql`.
    pub language: &'static str,
    /// The query, with every declaration that it needs.
    pub text: String,
    /// The variables that fill the answer's columns. A yes/no query has none.
    pub columns: Vec<String>,
    /// Whether the user addressed this store, as with SPARQL's `SERVICE`, and so wants the store's
    /// own answer. Otherwise a store declines unless it gives the answer that qel would.
    pub is_addressed: bool,
}

impl NativeQuery {
    /// `text`, written in `language`, whose answer has `columns`.
    pub fn new(language: &'static str, text: impl Into<String>, columns: Vec<String>) -> Self {
        Self { language, text: text.into(), columns, is_addressed: false }
    }
}

/// The changes of one write. An error in the stream abandons the write.
pub type ChangeStream = BoxStream<'static, Result<Change>>;

/// Statements to add or remove, as rows of subject, property, object and source.
#[derive(Debug, Clone)]
pub enum Change {
    /// Adds statements. A null source is the store's default.
    Insert(RowBatch),
    /// Removes statements. A null source removes the triple from every source.
    Delete(RowBatch),
}

/// What a write changed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteReport {
    /// Statements that were new, if the store tells.
    pub inserted: Option<u64>,
    /// Statements that were removed, if the store tells.
    pub deleted: Option<u64>,
}

impl WriteReport {
    /// The report of a store that counts its changes.
    pub fn counted(inserted: u64, deleted: u64) -> Self {
        Self { inserted: Some(inserted), deleted: Some(deleted) }
    }
}
