//! What a store does so that another can be a copy of it.

use std::fmt;
use std::num::ParseIntError;
use std::time::Duration;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use crate::{ChangeStream, Context, Result};

/// A store that can be an origin, which logs its changes, or a replica, which applies them.
///
/// The log and the position change in the same transaction as the data.
#[async_trait]
pub trait Replicable: Send + Sync {
    /// Makes the store an origin. From now on every writer logs its changes, and the log keeps the
    /// latest that hold `capacity` statements together.
    async fn keep_log(&self, capacity: u64, context: &Context) -> Result<()>;

    /// Makes the store a replica of `origin`, after which only [`apply`](Self::apply) changes it.
    ///
    /// # Errors
    /// When it holds statements of its own.
    async fn follow(&self, origin: &str, context: &Context) -> Result<()>;

    /// The changes after `since`, or a snapshot if the log does not lead on from there.
    async fn feed(&self, since: Option<Position>, context: &Context) -> Result<Feed>;

    /// Applies all of `feed` or, after any error, none.
    ///
    /// # Errors
    /// [`ErrorKind::Data`](crate::ErrorKind::Data) when the result lacks the feed's checksum.
    async fn apply(&self, feed: Feed, context: &Context) -> Result<()>;

    /// The store's replication status, with a checksum that is computed anew from every statement.
    ///
    /// # Errors
    /// When that is not the recorded checksum.
    async fn verify(&self, context: &Context) -> Result<Standing>;
}

/// A state of a store. Two stores at one position hold the same statements.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// How many writes have changed the origin since its log began.
    pub number: u64,
    /// The checksum of all its statements.
    pub checksum: Checksum,
}

/// The wrapping sum of a hash of each statement, written as 32 hexadecimal digits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Checksum(pub u128);

/// A store's replication status: its position in the log, and the origin that it follows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Standing {
    /// A store without a log has none, nor has a replica before its first snapshot.
    pub position: Option<Position>,
    /// The origin that it follows, if it is a replica.
    pub origin: Option<String>,
    /// How long ago a replica was last known to be at its origin's position.
    pub age: Option<Duration>,
}

/// The changes or the snapshot that bring a replica up to date with its origin.
#[non_exhaustive]
pub struct Feed {
    /// The position that the changes start from. A snapshot has none, and replaces everything.
    pub from: Option<Position>,
    /// The position that they lead to.
    pub to: Position,
    /// The changes, in which every statement names its source.
    pub changes: ChangeStream,
}

impl Feed {
    /// The `changes` that lead `from` one position `to` another.
    pub fn new(from: Option<Position>, to: Position, changes: ChangeStream) -> Self {
        Self { from, to, changes }
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Feed")
            .field("from", &self.from)
            .field("to", &self.to)
            .finish_non_exhaustive()
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl From<Checksum> for String {
    fn from(checksum: Checksum) -> Self {
        checksum.to_string()
    }
}

impl TryFrom<String> for Checksum {
    type Error = ParseIntError;

    fn try_from(digits: String) -> Result<Self, ParseIntError> {
        u128::from_str_radix(&digits, 16).map(Self)
    }
}
