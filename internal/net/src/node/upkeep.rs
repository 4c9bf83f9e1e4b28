//! What a serving node does in the background to follow changes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use libp2p::identity::Keypair;
use qel_backend::Result;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::Tasks;
use crate::Network;
use crate::identity::KeyFile;
use crate::registration::Registration;
use crate::serve::Server;
use crate::transport::{Bound, Transport};

/// How long the connections of an old key stay open, for the answers that stream over them.
const OLD_KEY_LINGER: Duration = Duration::from_secs(60);

/// Keeps this node's advertisement up to date. While the store cannot describe itself, the last offer stands.
pub(super) async fn refresh_offer(network: Network, server: Arc<Server>) {
    let mut failing = false;
    loop {
        sleep(network.0.config().refresh).await;
        let (run, handler) = server.handler();
        let offer = handler.offer().await;
        if let (Err(error), false) = (&offer, failing) {
            tracing::warn!(%error, "could not refresh the offer");
        }
        failing = offer.is_err();
        let Ok(offer) = offer else { continue };
        network.0.advertise(|card| {
            let has_changed = card.run == run && card.offer != offer;
            if has_changed {
                let card = Arc::make_mut(card);
                (card.offer, card.edition) = (offer, card.edition + 1);
            }
            has_changed
        });
    }
}

/// Follows the changes to a serving node's configuration, roster and key.
pub(super) struct Upkeep {
    pub network: Network,
    pub tasks: Tasks,
    pub server: Arc<Server>,
    pub key_file: Option<PathBuf>,
    /// Stops the swarm of the present key.
    pub driving: CancellationToken,
}

impl Upkeep {
    pub(super) async fn run(mut self) {
        let shared = Arc::clone(&self.network.0);
        let (mut changes, mut is_failing) = (shared.changes(), false);
        loop {
            let outcome = self.follow_state_folder().await;
            if let (Err(error), false) = (&outcome, is_failing) {
                tracing::warn!(%error, "could not take up a change of the state folder");
            }
            is_failing = outcome.is_err();
            for hub in shared.contacts() {
                if let Some(mut registration) = Registration::claim(&shared, hub) {
                    let tasks = self.tasks.clone();
                    self.tasks.spawn(async move {
                        let attempt = registration.register().await;
                        tasks.keep(registration, attempt);
                    });
                }
            }
            let (config, roster) = (shared.config(), shared.roster());
            // A roster expects its members for as long as it lists them.
            let oldest =
                SystemTime::now().checked_sub(config.forget_after).filter(|_| roster.is_none());
            let is_member = |peer| roster.as_ref().is_none_or(|it| it.holder_of(peer).is_some());
            shared.directory.forget(is_member, oldest).await;
            let _ = timeout(config.refresh, changes.changed()).await;
        }
    }

    /// Takes up the roster and the key that `qel network` commands have stored.
    async fn follow_state_folder(&mut self) -> Result<()> {
        let shared = Arc::clone(&self.network.0);
        shared.reread_roster().await?;
        let Some((roster, path)) = shared.roster().zip(self.key_file.as_ref()) else {
            return Ok(());
        };
        if roster.admits(shared.id()) {
            return Ok(());
        }
        match KeyFile::read(path)?.filter(|key| roster.member(key.public().to_peer_id()).is_some())
        {
            Some(key) => self.change_key(key).await,
            None => Ok(()),
        }
    }

    /// Starts a second swarm on the same ports. The first goes on for a while with the connections that it has.
    async fn change_key(&mut self, key: Keypair) -> Result<()> {
        let shared = &self.network.0;
        shared.transport().stop_listening().await;
        let Bound { transport, driver, addresses, inbound } =
            Transport::bind(&shared.config(), key, false).await?;
        let driving =
            self.tasks.drive(&self.network, driver, inbound, Some(Arc::clone(&self.server)));
        let old = std::mem::replace(&mut self.driving, driving);
        self.tasks.spawn(async move {
            sleep(OLD_KEY_LINGER).await;
            old.cancel();
        });
        shared.set_transport(transport);
        shared.advertise(|card| {
            Arc::make_mut(card).addresses = addresses;
            true
        });
        tracing::info!(id = %shared.id(), "serving with a new key");
        Ok(())
    }
}
