//! The hub's side of a registration.

use std::sync::Arc;

use qel_backend::{Error, ErrorKind, Result};
use tokio::time::sleep;

use super::not_a_hub;
use crate::MemberRole;
use crate::allow::AllowList;
use crate::directory::{RegistrationId, sleep_for_lease};
use crate::network::Shared;
use crate::node::HANDOVER_GRACE;
use crate::transport::Connection;
use crate::wire::{Advertisement, Channel, MemberMessage, Reply};

/// How a registration's stream ends.
enum Ending {
    Withdrawn,
    Expired,
    Revoked,
    Broken(Error),
}

/// Keeps a peer registered for as long as it renews, and for one lease after that.
pub(super) async fn keep(hub: &Shared, mut channel: Channel) {
    let connection = channel.receiver.connection().clone();
    let peer = connection.caller().peer;
    // A delegation lets a peer ask, but not serve.
    let is_allowed = if hub.config().hub { hub.check_admitted(peer) } else { Err(not_a_hub()) };
    if is_allowed.is_err() {
        return channel.finish(is_allowed).await;
    }
    let id = RegistrationId { peer, number: fastrand::u64(..) };
    // A member that has changed its key stays until it has registered with the new one.
    let is_revoked = || match hub.roster() {
        Some(roster) if !roster.admits(peer) => roster.holder_of(peer).is_none(),
        _ => !hub.admits(peer),
    };
    let mut told = AllowList::All;
    let ending = loop {
        tokio::select! {
            renewed = renew(hub, id, &mut channel, &mut told) => match renewed {
                Ok(true) => {}
                Ok(false) => break Ending::Withdrawn,
                Err(error) => break Ending::Broken(error),
            },
            () = expiry(hub, &connection) => break Ending::Expired,
            () = hub.until(is_revoked) => break Ending::Revoked,
        }
    };
    // In a named network, when a member was last seen is kept however it left.
    let is_named = hub.roster.is_some();
    let is_missed = |card: &Advertisement| is_named || card.is_missed();
    match ending {
        Ending::Withdrawn => {
            if let Some(card) = remove(hub, id, |_| is_named, "a member withdrew").await {
                hub.directory.adopt(&card.stranded).await;
            }
            // Only now does the end of the stream tell the member that no further query will come.
            channel.finish(Ok(())).await;
        }
        Ending::Expired => {
            remove(hub, id, is_missed, "a member's lease ran out").await;
            channel.finish(Ok(())).await;
        }
        Ending::Revoked => {
            hub.directory.mark_revoked(id);
            sleep(HANDOVER_GRACE).await;
            remove(hub, id, |_| false, "a member was revoked").await;
            channel.finish(Err(hub.refusal(peer))).await;
        }
        Ending::Broken(error) => {
            hub.directory.mark_lost(id);
            let leaving = async {
                if connection.is_banned() {
                    return remove(hub, id, is_missed, "a member was banned").await;
                }
                tokio::select! {
                    () = sleep_for_lease(hub.config().lease) => remove(hub, id, is_missed, "a member's lease ran out").await,
                    () = hub.until(is_revoked) => remove(hub, id, |_| false, "a member was revoked").await,
                }
            };
            tokio::join!(channel.finish(Err(error)), leaving);
        }
    }
}

/// Takes one message, and says whether the member stays. `told` is the allow-list that it knows.
async fn renew(
    hub: &Shared,
    id: RegistrationId,
    channel: &mut Channel,
    told: &mut AllowList,
) -> Result<bool> {
    let message = channel.receiver.renewal().await?;
    let is_registered = hub.directory.renew(id).await;
    match message {
        MemberMessage::Withdraw => return Ok(false),
        MemberMessage::Renew if is_registered => {}
        MemberMessage::Renew => {
            return Err(channel.receiver.violation("a renewal before its card"));
        }
        MemberMessage::Card(card) => {
            check_role(hub, id, &card)?;
            let bytes = channel.receiver.take_received();
            hub.directory.register(id, channel.receiver.connection(), Arc::clone(&card)).await?;
            let event =
                if is_registered { "a member's offer changed" } else { "a member registered" };
            tracing::info!(peer = %id.peer, name = card.name, hub = card.hub, bytes, "{event}");
        }
    }
    let allowed = hub.allow_list();
    let allow = (std::mem::replace(told, allowed.clone()) != allowed).then_some(allowed);
    channel.sender.reply(&Reply::Lease { ms: Reply::millis(hub.config().lease), allow }).await?;
    Ok(true)
}

fn check_role(hub: &Shared, id: RegistrationId, card: &Advertisement) -> Result<()> {
    let Some(roster) = hub.roster() else { return Ok(()) };
    let what = match roster.holder_of(id.peer).map(|member| member.role) {
        Some(MemberRole::Hub) => return Ok(()),
        Some(MemberRole::Provider) if !card.hub => return Ok(()),
        Some(MemberRole::Provider) => "be a hub",
        Some(MemberRole::Reader) | None => "serve",
    };
    let message = format!("the roster of `{}` does not let {} {what}", roster.name(), id.peer);
    Err(Error::new(ErrorKind::Denied, message))
}

/// Returns after a lease in which nothing has arrived. On a slow link, a renewal may wait behind rows.
async fn expiry(hub: &Shared, connection: &Connection) {
    loop {
        let before = connection.link().bytes_received();
        sleep_for_lease(hub.config().lease).await;
        if connection.link().bytes_received() == before {
            return;
        }
    }
}

async fn remove(
    hub: &Shared,
    id: RegistrationId,
    is_missed: impl FnOnce(&Advertisement) -> bool,
    event: &str,
) -> Option<Arc<Advertisement>> {
    let card = hub.directory.remove(id, is_missed).await?;
    tracing::info!(peer = %id.peer, name = card.name, "{event}");
    Some(card)
}
