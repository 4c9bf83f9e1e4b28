//! The hub's side of a registration.

use std::sync::Arc;

use qel_backend::Result;

use super::not_a_hub;
use crate::directory::sleep_for_lease;
use crate::network::Shared;
use crate::wire::{Advertisement, Channel, MemberMessage, Reply};

/// Keeps a peer registered for as long as it renews, and for one lease after that.
pub(super) async fn keep(hub: &Shared, mut channel: Channel) {
    if !hub.config.hub {
        return channel.finish(Err(not_a_hub())).await;
    }
    let connection = channel.receiver.connection().clone();
    let peer = connection.caller().peer;
    let mut card = None;
    let ended = loop {
        tokio::select! {
            renewed = renew(hub, &mut channel, &mut card) => match renewed {
                Ok(true) => {}
                Ok(false) => break Ok("a member withdrew"),
                Err(error) => break Err(error),
            },
            () = sleep_for_lease(hub.config.lease) => break Ok("a member's lease ran out"),
        }
    };
    match ended {
        Ok(event) => {
            leave(hub, peer, card, event).await;
            // Only now does the end of the stream tell the member that no further query will come.
            channel.finish(Ok(())).await;
        }
        Err(error) => {
            let leaving = async {
                if connection.is_banned() {
                    return leave(hub, peer, card, "a member was banned").await;
                }
                // Until the lease is over, queries that need this member fail by its name.
                sleep_for_lease(hub.config.lease).await;
                leave(hub, peer, card, "a member's lease ran out").await;
            };
            tokio::join!(channel.finish(Err(error)), leaving);
        }
    }
}

/// Takes one message, and says whether the member stays.
async fn renew(
    hub: &Shared,
    channel: &mut Channel,
    held: &mut Option<Arc<Advertisement>>,
) -> Result<bool> {
    match channel.receiver.renewal().await? {
        MemberMessage::Withdraw => return Ok(false),
        MemberMessage::Renew if held.is_some() => {}
        MemberMessage::Renew => {
            return Err(channel.receiver.violation("a renewal before its card"));
        }
        MemberMessage::Card(card) => {
            let bytes = channel.receiver.take_received();
            let connection = channel.receiver.connection();
            hub.directory.register(connection, Arc::clone(&card)).await?;
            let event =
                if held.is_some() { "a member's offer changed" } else { "a member registered" };
            tracing::info!(peer = %connection.caller().peer, name = card.name, hub = card.hub, bytes, "{event}");
            *held = Some(card);
        }
    }
    channel.sender.reply(&Reply::Lease { ms: Reply::millis(hub.config.lease) }).await?;
    Ok(true)
}

async fn leave(hub: &Shared, peer: libp2p::PeerId, card: Option<Arc<Advertisement>>, event: &str) {
    if let Some(card) = card
        && hub.directory.remove(peer, &card).await
    {
        tracing::info!(%peer, name = card.name, "{event}");
    }
}
