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

/// Sends `peer` the changes after `since`, if it is a follower.
pub(crate) async fn send_feed(
    network: &Network,
    handler: &dyn Handler,
    (peer, since): (PeerId, Option<Position>),
    sender: &mut Sender,
) -> Result<()> {
    if !network.0.config.followers.contains(&peer) {
        tracing::warn!(%peer, "refused a peer that is not a follower");
        let message = format!("{peer} is not among the followers of {}", network.0.id);
        return Err(Error::new(ErrorKind::Denied, message));
    }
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
