//! A snapshot of one peer's directory. It is sent as a delta: only the advertisements that the asker lacks.

use std::collections::BTreeMap;
use std::sync::Arc;

use libp2p::PeerId;
use qel_backend::Result;

use crate::wire::{Advertisement, ListingHead, MissingPeer, Receiver, Reply, Sender, Version};

/// The most peers in one directory.
pub(crate) const MAX_MEMBERS: usize = 1 << 16;

/// A directory at one version.
pub(crate) struct Listing {
    pub version: Version,
    /// Each advertisement, with a revision since which it is unchanged.
    members: BTreeMap<PeerId, (Arc<Advertisement>, u64)>,
    /// The members that are hubs, apart from the rest so that a walk over the hubs need not read every member.
    pub hubs: Vec<PeerId>,
}

/// The reply to a `list` request.
pub(crate) struct ListReply {
    pub listing: Arc<Listing>,
    pub joined: Vec<PeerId>,
    pub missing: Vec<MissingPeer>,
}

impl Listing {
    pub(crate) fn new(
        version: Version,
        members: impl IntoIterator<Item = (PeerId, Arc<Advertisement>, u64)>,
    ) -> Self {
        let members: BTreeMap<_, _> =
            members.into_iter().map(|(peer, card, revision)| (peer, (card, revision))).collect();
        let hubs =
            members.iter().filter(|(_, (card, _))| card.hub).map(|(&peer, _)| peer).collect();
        Self { version, members, hubs }
    }

    pub(crate) fn card(&self, peer: PeerId) -> Option<&Arc<Advertisement>> {
        self.members.get(&peer).map(|(card, _)| card)
    }

    pub(crate) fn cards(&self) -> impl Iterator<Item = (PeerId, &Arc<Advertisement>)> {
        self.members.iter().map(|(&peer, (card, _))| (peer, card))
    }
}

impl ListReply {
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
            return Err(receiver.unexpected("something else than the listing asked for"));
        };
        let mut members = Vec::new();
        loop {
            match receiver.reply().await? {
                Reply::Member { peer, card } if members.len() <= MAX_MEMBERS => {
                    let card = card.or_else(|| known.as_ref()?.card(peer).cloned());
                    let card =
                        card.ok_or_else(|| receiver.unexpected("a member without its card"))?;
                    members.push((peer, card, version.revision));
                }
                Reply::End { count } if count == members.len() as u64 => break,
                _ => return Err(receiver.unexpected("a malformed listing")),
            }
        }
        let listing = known
            .filter(|known| known.version == version)
            .unwrap_or_else(|| Arc::new(Listing::new(version, members)));
        Ok(Self { listing, joined, missing })
    }
}
