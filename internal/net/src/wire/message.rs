//! The protocol's messages, in the form that serde writes as JSON.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use libp2p::{Multiaddr, PeerId};
use qel_backend::model::{Builtin, Capabilities, Feature, RowBatch, Summary};
use qel_backend::{Error, ErrorKind, Notice, Position, hide_folders};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::allow::AllowList;
use crate::roster::Ledger;
use crate::signed::Signed;
use crate::{Offer, Role};

/// The message that opens a stream.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Head {
    /// The peers that the request has still to travel to. Empty when it is for the receiver.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub route: Vec<PeerId>,
    /// A [`Delegation`](crate::signed::Delegation) to the id of the connection. No hub passes it on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delegation: Option<Signed>,
    #[serde(flatten)]
    pub request: Request,
}

impl From<Request> for Head {
    fn from(request: Request) -> Self {
        Self { route: Vec::new(), delegation: None, request }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "kebab-case")]
pub(crate) enum Request {
    /// A query frame follows.
    Query(QueryRequest),
    /// Asks who is registered, apart from what the asker has from an earlier listing.
    List { since: Option<Version> },
    /// [`MemberMessage`]s follow for as long as the sender is there.
    Register,
    /// A query frame with the update's text follows. It is never forwarded.
    Update(UpdateRequest),
    /// Asks an origin for the changes after a position, or for a snapshot. It is never forwarded.
    Follow {
        since: Option<Position>,
        /// The follower's [`Advertisement::mappings`].
        #[serde(default, skip_serializing_if = "Option::is_none")]
        mappings: Option<String>,
    },
    /// Asks an origin or a replica where it stands.
    Position,
    /// Asks whether the summary in this edition of the receiver's advertisement is still true.
    Confirm { run: u32, edition: u64 },
    /// The sender's [`Ledger`] follows. If it may `wait`, the reply is held until there is news.
    Roster { wait: bool },
    /// A request of a later release. It is declined, but is no protocol violation.
    #[serde(other)]
    Unknown,
}

impl Request {
    /// Whether a hub passes it on. These change nothing, so it does no harm that they seem to be the hub's.
    pub(crate) fn is_forwarded(&self) -> bool {
        matches!(self, Self::Query(_) | Self::List { .. } | Self::Position | Self::Confirm { .. })
    }

    /// The run of the receiver that it was planned for.
    pub(crate) fn run(&self) -> Option<u32> {
        match self {
            Self::Query(query) => query.run,
            Self::Confirm { run, .. } => Some(*run),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct QueryRequest {
    pub scope: Scope,
    /// The name of a query language, or none for the query model in JSON.
    pub language: Option<String>,
    pub timeout_ms: Option<u64>,
    pub allow_partial: bool,
    /// The run that the asker planned for. Blank node labels mean nothing in another.
    pub run: Option<u32>,
    /// The servers that the query has passed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub via: Vec<u32>,
    /// The asker's [`Authorship`](crate::signed::Authorship). A hub that plans for another has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature: Option<Signed>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct UpdateRequest {
    pub language: String,
    pub source: Option<String>,
    pub dry_run: bool,
    pub timeout_ms: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scope {
    /// The receiver's data and, if it is a hub, that of every provider that it can reach.
    #[default]
    Network,
    /// The receiver's data alone.
    Own,
}

/// What a member sends on its registration stream.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MemberMessage {
    /// The first message, and each change. `card` is the protocol's word for an advertisement.
    Card(Arc<Advertisement>),
    Renew,
    Withdraw,
}

/// What a peer publishes about itself: its name, addresses and offer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Advertisement {
    #[serde(default, deserialize_with = "short_name")]
    pub name: Option<String>,
    /// A random number that changes whenever the peer starts or reloads, and with it its blank node labels.
    pub run: u32,
    #[serde(default)]
    pub hub: bool,
    #[serde(default)]
    pub addresses: Vec<Multiaddr>,
    pub offer: Option<Offer>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replication: Option<Role>,
    /// A digest of the mappings and views over a replicated store. Copies that differ in it answer differently.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mappings: Option<String>,
    /// How often the offer has changed in this run.
    #[serde(default, skip_serializing_if = "is_default")]
    pub edition: u64,
    /// The members that a hub leaves behind. It is set only just before the hub withdraws.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stranded: Vec<VanishedPeer>,
}

impl Advertisement {
    /// Whether answers may lack something without this peer. A replica holds nothing of its own.
    pub(crate) fn is_missed(&self) -> bool {
        self.hub || self.offer.is_some() && !matches!(self.replication, Some(Role::Follows(_)))
    }
}

/// Identifies one state of a peer's directory: its `run`, and the number of changes since it started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Version {
    pub run: u32,
    pub revision: u64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", rename_all_fields = "kebab-case")]
pub(crate) enum Reply {
    Columns(Vec<String>),
    /// It travels in a frame of its own kind.
    #[serde(skip)]
    Rows(RowBatch),
    Notice(Notice),
    Listing(ListingHead),
    /// The card is left out if the asker has it.
    Member {
        peer: PeerId,
        card: Option<Arc<Advertisement>>,
        /// Whether its connection is gone, so that only its lease keeps it listed.
        #[serde(default, skip_serializing_if = "is_default")]
        lost: bool,
    },
    Lease {
        ms: u64,
        /// Whom the hub serves, if that is not what it said last. At first that is all.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        allow: Option<AllowList>,
    },
    /// The advertised summary is still true, or else this one is.
    Confirmation {
        holds: bool,
        summary: Option<Arc<Summary>>,
    },
    Roster(Box<Ledger>),
    /// The rows that follow are statements to insert, or else to delete.
    Changes {
        insert: bool,
    },
    /// The changes that follow lead from one position, or from an empty store, to another.
    Feed {
        from: Option<Position>,
        to: Position,
    },
    Standing {
        position: Option<Position>,
        age_ms: Option<u64>,
    },
    /// An update is stored.
    Written {
        inserted: Option<u64>,
        deleted: Option<u64>,
    },
    /// The reply is complete, after this many rows or members.
    End {
        count: u64,
    },
    Error {
        #[serde(deserialize_with = "any_kind")]
        kind: ErrorKind,
        message: String,
        retry_after_ms: Option<u64>,
    },
}

/// The part of a listing that is sent even when no member has changed.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ListingHead {
    pub version: Version,
    /// The hubs that this one has joined. Those that joined it are among its members.
    pub joined: Vec<PeerId>,
    pub missing: Vec<MissingPeer>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub vanished: Vec<VanishedPeer>,
    /// The ids under which two different peers are registered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub duplicated: Vec<PeerId>,
    /// The digest of the roster of a named network.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub roster: Option<String>,
}

/// A former member of a hub that is remembered: in an open network, one that did not withdraw.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct VanishedPeer {
    pub peer: PeerId,
    #[serde(deserialize_with = "short_name")]
    pub name: Option<String>,
    #[serde(with = "humantime_serde")]
    pub last_seen: SystemTime,
}

/// A peer that belongs to the network, but of which nobody can say now what it holds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MissingPeer {
    /// Its id, if it was ever reached.
    pub peer: Option<PeerId>,
    /// What to call it.
    #[serde(deserialize_with = "printable_text")]
    pub label: String,
    /// Why it is missing.
    #[serde(deserialize_with = "printable_text")]
    pub cause: String,
}

impl From<&Error> for Reply {
    fn from(error: &Error) -> Self {
        let message = error.to_string();
        Self::Error {
            kind: error.kind(),
            // A fault in a query quotes only its asker's own text.
            message: if error.kind() == ErrorKind::Query {
                message
            } else {
                hide_folders(&message)
            },
            retry_after_ms: error.retry_delay().map(Reply::millis),
        }
    }
}

impl Reply {
    pub(crate) fn millis(duration: Duration) -> u64 {
        u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
    }
}

/// A peer as errors show it: `library (12D3KooW...)`. Names are not unique, so the id is always there.
pub(crate) fn label(peer: PeerId, name: Option<&str>) -> String {
    name.map_or_else(|| peer.to_string(), |name| format!("{name} ({peer})"))
}

/// Another peer's text, made safe for a terminal and for a line of a log.
pub(crate) fn printable(text: &str, max_characters: usize) -> String {
    text.chars().take(max_characters).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn short_name<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    Ok(Option::<String>::deserialize(input)?.map(|name| printable(&name, 64)))
}

fn printable_text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    Ok(printable(&String::deserialize(input)?, 4096))
}

/// A kind of error that a later release has added is still an error.
fn any_kind<'de, D: Deserializer<'de>>(input: D) -> Result<ErrorKind, D::Error> {
    Ok(known(&String::deserialize(input)?).unwrap_or(ErrorKind::Failed))
}

/// Leaves out the built-ins and features that a later release has added: no query from here has them.
pub(crate) fn known_capabilities<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Capabilities, D::Error> {
    let mut all = Value::deserialize(input)?;
    if let Some(Value::Object(builtins)) = all.get_mut("builtins") {
        builtins.retain(|name, _| known::<Builtin>(name).is_some());
    }
    if let Some(Value::Array(features)) = all.get_mut("features") {
        features.retain(|name| name.as_str().and_then(known::<Feature>).is_some());
    }
    Capabilities::deserialize(all).map_err(D::Error::custom)
}

/// Whether every peer that speaks this protocol can read a query that needs `feature`.
pub(crate) fn is_in_version_1(feature: Feature) -> bool {
    use Feature as F;
    matches!(
        feature,
        F::Negation
            | F::WellFounded
            | F::Aggregates
            | F::Ordering
            | F::Limit
            | F::Bindings
            | F::Arithmetic
            | F::Member
            | F::Quads
            | F::Expressions
            | F::Duplicates
            | F::StableBlankNodes
    )
}

fn known<T: DeserializeOwned>(name: &str) -> Option<T> {
    T::deserialize(Value::from(name)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_message_of_version_1_is_read_and_written_as_it_was() {
        #[derive(Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        enum Sample {
            Head(Box<Head>),
            Renewal(MemberMessage),
            Reply(Reply),
        }
        for line in include_str!("../../tests/samples/messages-1.jsonl").lines() {
            let sample: Sample = serde_json::from_str(line).expect(line);
            let written: Value = serde_json::from_str(line).unwrap();
            assert_eq!(serde_json::to_value(sample).unwrap(), written);
        }
    }

    #[test]
    fn what_a_later_release_adds_is_passed_over() {
        let card = include_str!("../../tests/samples/card-1.json");
        let later = card
            .replace(r#""run""#, r#""colour": "red", "run""#)
            .replace(r#""like""#, r#""rhymes": "exact", "like""#)
            .replace(r#""bindings""#, r#""time-travel", "bindings""#);
        let [card, later] = [card, &later].map(|json| match serde_json::from_str(json).unwrap() {
            MemberMessage::Card(card) => card,
            other => panic!("{other:?}"),
        });
        assert_eq!(later, card);
        let error = serde_json::from_str(r#"{"error": {"kind": "moody", "message": "no"}}"#);
        assert!(matches!(error.unwrap(), Reply::Error { kind: ErrorKind::Failed, .. }));
    }
}
