//! Keeps a replica in step with its origin.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use libp2p::Multiaddr;
use qel_backend::{Backend, Change, ChangeStream, Context, ErrorKind, Feed, Result};

use super::replicable;
use crate::Network;
use crate::contact::{Contact, Target};
use crate::wire::{Channel, Head, Reply, Request};

/// The wait after a failure starts at the first, and doubles up to the second.
const WAITS: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(10)];

/// Follows `origin` into `store`, through any failure, until it is dropped.
pub(crate) async fn follow(network: Network, origin: Multiaddr, store: Arc<dyn Backend>) {
    let origin = Contact::new(Target::Configured(origin));
    let (mut wait, mut failure, mut afresh) = (WAITS[0], None, false);
    loop {
        let Err(error) = catch_up(&network, &origin, &store, afresh).await else {
            (wait, failure, afresh) = (WAITS[0], None, false);
            continue;
        };
        afresh |= error.kind() == ErrorKind::Data;
        if failure.replace(error.kind()) != Some(error.kind()) {
            tracing::warn!(%origin, %error, "cannot follow, and will keep trying");
        }
        tokio::time::sleep(wait).await;
        wait = (wait * 2).min(WAITS[1]);
    }
}

/// Applies one feed, which is a snapshot if it is asked for `afresh`.
async fn catch_up(
    network: &Network,
    origin: &Contact,
    store: &Arc<dyn Backend>,
    afresh: bool,
) -> Result<()> {
    let context = Context::default();
    let since = store.standing(&context).await?.position.filter(|_| !afresh);
    let head = Head { route: Vec::new(), request: Request::Follow { since } };
    let mut channel = origin.connect(&network.0.transport).await?.request(&head).await?;
    let Reply::Feed { from, to } = channel.receiver.reply().await? else {
        return Err(channel.receiver.misplaced("a reply that is no feed"));
    };
    replicable(store)?.apply(Feed::new(from, to, changes(channel)), &context).await?;
    match from {
        None => tracing::info!(position = to.number, "took a snapshot"),
        Some(from) if from != to => tracing::info!(position = to.number, "applied changes"),
        Some(_) => {}
    }
    Ok(())
}

/// The changes of a feed. They end in an error unless all have arrived.
fn changes(channel: Channel) -> ChangeStream {
    let next = |(mut channel, mut inserts, seen): (Channel, bool, u64)| async move {
        loop {
            match channel.receiver.reply().await? {
                Reply::Changes { insert } => inserts = insert,
                Reply::Rows(rows) if rows.width() == 4 => {
                    let seen = seen + rows.len() as u64;
                    let change = if inserts { Change::Insert(rows) } else { Change::Delete(rows) };
                    return Ok(Some((change, (channel, inserts, seen))));
                }
                Reply::End { count } if count == seen => return Ok(None),
                _ => return Err(channel.receiver.misplaced("a feed that does not add up")),
            }
        }
    };
    stream::try_unfold((channel, true, 0), next).boxed()
}
