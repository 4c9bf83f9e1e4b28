//! The replies to `follow` and `position`.

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use libp2p::PeerId;
use qel_backend::{Context, Error, ErrorKind, Feed, Position, Result, Standing};

use super::replicable;
use crate::update::send_change;
use crate::wire::{Reply, Sender};
use crate::{Handler, Network};

/// How long a follower that is current waits for a change, before it is told that there is none.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// How often the store is looked at meanwhile. Any process may write to it.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Fails unless `peer` may follow this node, and has the same `mappings`.
pub(crate) fn check_follower(
    network: &Network,
    peer: PeerId,
    mappings: Option<String>,
) -> Result<()> {
    let (config, id) = (network.0.config(), network.0.id());
    let message = if !config.followers.contains(&peer) {
        format!("{peer} is not among the followers of {id}")
    } else if mappings != config.mappings {
        format!(
            "{peer} must have the same mappings and views as its origin {id}, or it would answer differently"
        )
    } else {
        return Ok(());
    };
    tracing::warn!(%peer, error = message, "refused a follower");
    Err(Error::new(ErrorKind::Denied, message))
}

/// Sends the changes after `since`.
pub(crate) async fn send_feed(
    handler: &dyn Handler,
    since: Option<Position>,
    sender: &mut Sender,
) -> Result<()> {
    let (store, context, asked) = (handler.store()?, Context::default(), Instant::now());
    while asked.elapsed() < HEARTBEAT && store.standing(&context).await?.position == since {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    let Feed { from, to, mut changes, .. } = replicable(&store)?.feed(since, &context).await?;
    sender.reply(&Reply::Feed { from, to }).await?;
    let mut count = 0;
    while let Some(change) = changes.try_next().await? {
        count += send_change(change, sender).await?;
    }
    sender.reply(&Reply::End { count }).await
}

pub(crate) async fn send_standing(
    network: &Network,
    handler: &dyn Handler,
    sender: &mut Sender,
) -> Result<()> {
    if network.role().is_none() {
        return Err(Error::unsupported("this peer is neither an origin nor a replica"));
    }
    let Standing { position, age, .. } = handler.store()?.standing(&Context::default()).await?;
    sender.reply(&Reply::Standing { position, age_ms: age.map(Reply::millis) }).await?;
    sender.reply(&Reply::End { count: 0 }).await
}
