//! One peer's members, and how they travel: only what the asker lacks is sent.

use std::collections::BTreeMap;
use std::sync::Arc;

use libp2p::PeerId;
use qel_backend::Result;

use crate::wire::{Card, ListingHead, Missing, Receiver, Reply, Sender, Version};

/// The most peers in one directory.
pub(crate) const MOST_MEMBERS: usize = 1 << 16;

/// A directory at one version.
pub(crate) struct Listing {
    pub version: Version,
    /// Each card with a revision at which it was already there.
    members: BTreeMap<PeerId, (Arc<Card>, u64)>,
    /// The members that are hubs, apart from the rest so that no survey reads them all.
    pub hubs: Vec<PeerId>,
}

/// All that a peer tells about the network.
pub(crate) struct Report {
    pub listing: Arc<Listing>,
    pub joined: Vec<PeerId>,
    pub missing: Vec<Missing>,
}

impl Listing {
    pub(crate) fn new(
        version: Version,
        members: impl IntoIterator<Item = (PeerId, Arc<Card>, u64)>,
    ) -> Self {
        let members: BTreeMap<_, _> =
            members.into_iter().map(|(peer, card, revision)| (peer, (card, revision))).collect();
        let hubs =
            members.iter().filter(|(_, (card, _))| card.hub).map(|(&peer, _)| peer).collect();
        Self { version, members, hubs }
    }

    pub(crate) fn card(&self, peer: PeerId) -> Option<&Arc<Card>> {
        self.members.get(&peer).map(|(card, _)| card)
    }

    pub(crate) fn cards(&self) -> impl Iterator<Item = (PeerId, &Arc<Card>)> {
        self.members.iter().map(|(&peer, (card, _))| (peer, card))
    }
}

impl Report {
    /// Sends this to an asker that has the listing of version `since`.
    pub(crate) async fn send(self, since: Option<Version>, sender: &mut Sender) -> Result<()> {
        let Self { listing, joined, missing } = self;
        let version = listing.version;
        sender.reply(&Reply::Listing(ListingHead { version, joined, missing })).await?;
        if since == Some(version) {
            return sender.reply(&Reply::End { count: 0 }).await;
        }
        let known =
            since.filter(|since| since.run == version.run).map_or(0, |since| since.revision);
        for (&peer, (card, revision)) in &listing.members {
            let card = (*revision > known).then(|| Arc::clone(card));
            sender.reply(&Reply::Member { peer, card }).await?;
        }
        sender.reply(&Reply::End { count: listing.members.len() as u64 }).await
    }

    /// Receives what [`send`](Self::send) sends for the version of `known`.
    pub(crate) async fn receive(
        known: Option<Arc<Listing>>,
        receiver: &mut Receiver,
    ) -> Result<Self> {
        let Reply::Listing(ListingHead { version, joined, missing }) = receiver.reply().await?
        else {
            return Err(receiver.misplaced("something else than the listing asked for"));
        };
        let mut members = Vec::new();
        loop {
            match receiver.reply().await? {
                Reply::Member { peer, card } if members.len() <= MOST_MEMBERS => {
                    let card = card.or_else(|| known.as_ref()?.card(peer).cloned());
                    let card =
                        card.ok_or_else(|| receiver.misplaced("a member without its card"))?;
                    members.push((peer, card, version.revision));
                }
                Reply::End { count } if count == members.len() as u64 => break,
                _ => return Err(receiver.misplaced("a malformed listing")),
            }
        }
        let listing = known
            .filter(|known| known.version == version)
            .unwrap_or_else(|| Arc::new(Listing::new(version, members)));
        Ok(Self { listing, joined, missing })
    }
}
