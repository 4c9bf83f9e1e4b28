//! A snapshot of one peer's directory. It is sent as a delta: only the advertisements that the asker lacks.

use std::collections::BTreeMap;
use std::sync::Arc;

use libp2p::PeerId;
use qel_backend::Result;

use crate::wire::{
    Advertisement, ListingHead, MissingPeer, Receiver, Reply, Sender, VanishedPeer, Version,
};

/// The most peers in one directory.
pub(crate) const MAX_MEMBERS: usize = 1 << 16;

/// A directory at one version.
pub(crate) struct Listing {
    pub version: Version,
    pub members: BTreeMap<PeerId, Entry>,
    /// The members that are hubs, apart from the rest so that a walk over the hubs need not read every member.
    pub hubs: Vec<PeerId>,
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub card: Arc<Advertisement>,
    /// A revision since which the advertisement is unchanged.
    pub revision: u64,
    /// Whether the member's connection is gone, so that only its lease keeps it listed.
    pub is_lost: bool,
}

/// The reply to a `list` request: a listing, and the fields of its [`ListingHead`].
pub(crate) struct ListReply {
    pub listing: Arc<Listing>,
    pub joined: Vec<PeerId>,
    pub missing: Vec<MissingPeer>,
    pub vanished: Vec<VanishedPeer>,
    pub duplicated: Vec<PeerId>,
    pub roster: Option<String>,
}

impl Listing {
    pub(crate) fn new(
        version: Version,
        members: impl IntoIterator<Item = (PeerId, Entry)>,
    ) -> Self {
        let members = BTreeMap::from_iter(members);
        let hubs = members.iter().filter(|(_, it)| it.card.hub).map(|(&peer, _)| peer).collect();
        Self { version, members, hubs }
    }

    pub(crate) fn card(&self, peer: PeerId) -> Option<&Arc<Advertisement>> {
        self.members.get(&peer).map(|entry| &entry.card)
    }

    pub(crate) fn is_connected(&self, peer: PeerId) -> bool {
        self.members.get(&peer).is_some_and(|entry| !entry.is_lost)
    }
}

impl ListReply {
    /// Sends this to an asker that has the listing of version `since`.
    pub(crate) async fn send(self, since: Option<Version>, sender: &mut Sender) -> Result<()> {
        let Self { listing, joined, missing, vanished, duplicated, roster } = self;
        let version = listing.version;
        let head = ListingHead { version, joined, missing, vanished, duplicated, roster };
        sender.reply(&Reply::Listing(head)).await?;
        if since == Some(version) {
            return sender.reply(&Reply::End { count: 0 }).await;
        }
        let known =
            since.filter(|since| since.run == version.run).map_or(0, |since| since.revision);
        for (&peer, entry) in &listing.members {
            let card = (entry.revision > known).then(|| Arc::clone(&entry.card));
            sender.reply(&Reply::Member { peer, card, lost: entry.is_lost }).await?;
        }
        sender.reply(&Reply::End { count: listing.members.len() as u64 }).await
    }

    /// Receives what [`send`](Self::send) sends for the version of `known`.
    pub(crate) async fn receive(
        known: Option<Arc<Listing>>,
        receiver: &mut Receiver,
    ) -> Result<Self> {
        let Reply::Listing(head) = receiver.reply().await? else {
            return Err(receiver.unexpected("something else than the listing asked for"));
        };
        let ListingHead { version, joined, missing, vanished, duplicated, roster } = head;
        let mut members = Vec::new();
        loop {
            match receiver.reply().await? {
                Reply::Member { peer, card, lost } if members.len() <= MAX_MEMBERS => {
                    let card = card.or_else(|| known.as_ref()?.card(peer).cloned());
                    let card =
                        card.ok_or_else(|| receiver.unexpected("a member without its card"))?;
                    members.push((peer, Entry { card, revision: version.revision, is_lost: lost }));
                }
                Reply::End { count } if count == members.len() as u64 => break,
                _ => return Err(receiver.unexpected("a malformed listing")),
            }
        }
        let listing = known
            .filter(|known| known.version == version)
            .unwrap_or_else(|| Arc::new(Listing::new(version, members)));
        Ok(Self { listing, joined, missing, vanished, duplicated, roster })
    }
}
