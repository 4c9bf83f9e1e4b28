//! Replication: a follower long-polls its origin for the changes after its position.

mod follower;
mod origin;

use std::collections::BTreeSet;
use std::sync::Arc;

use libp2p::PeerId;
use qel_backend::{Backend, Context, Error, Replicable, Result};
use serde::{Deserialize, Serialize};

pub(crate) use follower::follow;
pub(crate) use origin::{check_follower, send_feed, send_standing};

use crate::{Config, Handler};

/// A peer's part in replication. Its offer is then one whole store, with any mappings and views.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// It is an origin, and these peers may follow it and answer in its place.
    FollowedBy(BTreeSet<PeerId>),
    /// It is a replica of this peer.
    Follows(PeerId),
}

/// Readies the handler's store for the role that `config` gives it.
pub(crate) async fn prepare(config: &Config, handler: &dyn Handler) -> Result<()> {
    let Some(role) = config.role() else { return Ok(()) };
    let (store, context) = (handler.store()?, Context::default());
    match role {
        Role::FollowedBy(_) if config.listen.is_empty() => {
            Err(Error::config("`followers` dial their origin, so it needs an address in `listen`"))
        }
        Role::FollowedBy(_) => replicable(&store)?.keep_log(config.log_size, &context).await,
        Role::Follows(origin) => replicable(&store)?.follow(&origin.to_string(), &context).await,
    }
}

fn replicable(store: &Arc<dyn Backend>) -> Result<&dyn Replicable> {
    let message = "only qel's own store in SQLite or PostgreSQL can be replicated";
    store.replicable().ok_or_else(|| Error::config(message))
}
