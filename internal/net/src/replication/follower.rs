//! Keeps a replica in step with its origin.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use futures::{StreamExt, stream};
use libp2p::Multiaddr;
use qel_backend::{Backend, Change, ChangeStream, Context, ErrorKind, Feed, Result};

use super::replicable;
use crate::Network;
use crate::contact::{Contact, Target};
use crate::wire::{Channel, Reply, Request};

/// Follows `origin` into `store`, through any failure, until it is dropped.
pub(crate) async fn follow(network: Network, origin: Multiaddr, store: Arc<dyn Backend>) {
    let origin = Contact::new(Target::Configured(origin));
    let backoff = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(100))
        .with_max_delay(Duration::from_secs(10))
        .without_max_times();
    loop {
        let (needs_snapshot, mut reported) = (AtomicBool::new(false), None);
        let attempt = || catch_up(&network, &origin, &store, needs_snapshot.load(Relaxed));
        let retrying = attempt.retry(backoff).notify(|error, _| {
            // The changes did not lead to the origin's checksum, so the log is of no use.
            needs_snapshot.fetch_or(error.kind() == ErrorKind::Data, Relaxed);
            if reported.replace(error.kind()) != Some(error.kind()) {
                tracing::warn!(%origin, %error, "cannot follow, and will keep trying");
            }
        });
        let _ = retrying.await;
    }
}

/// Applies one feed, which is a snapshot if it `needs_snapshot`.
async fn catch_up(
    network: &Network,
    origin: &Contact,
    store: &Arc<dyn Backend>,
    needs_snapshot: bool,
) -> Result<()> {
    let context = Context::default();
    let since = store.standing(&context).await?.position.filter(|_| !needs_snapshot);
    let request = Request::Follow { since, mappings: network.0.config().mappings.clone() };
    let mut channel = origin.connect(&network.0).await?.request(request).await?;
    let Reply::Feed { from, to } = channel.receiver.reply().await? else {
        return Err(channel.receiver.unexpected("a reply that is no feed"));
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
                _ => return Err(channel.receiver.unexpected("a feed that does not add up")),
            }
        }
    };
    stream::try_unfold((channel, true, 0), next).boxed()
}
