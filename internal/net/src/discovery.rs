//! Joins the peers that Kademlia and mDNS find.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::sleep;

use crate::Network;
use crate::contact::{Contact, Target};
use crate::node::Tasks;
use crate::registration::Registration;
use crate::transport::{DhtRole, Found, REPUBLISH_INTERVAL};

/// How long the peers of a local network get to answer the first multicast.
const MULTICAST_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct Discovery {
    pub network: Network,
    pub tasks: Tasks,
}

impl Discovery {
    /// Searches once, so that the first query has the whole network, and then goes on in the background.
    pub(crate) async fn start(self) {
        if self.network.0.config().mdns {
            sleep(MULTICAST_WAIT).await;
        }
        self.search().await;
        self.tasks.clone().spawn(async move {
            let mut pause = Duration::from_millis(500);
            loop {
                sleep(pause).await;
                self.search().await;
                pause = (pause * 2).min(REPUBLISH_INTERVAL);
            }
        });
    }

    async fn search(&self) {
        let shared = &self.network.0;
        // The DHT is entered through the configured hubs.
        let contacts = shared.contacts();
        join_all(contacts.iter().map(|contact| contact.connect(shared))).await;
        let mut found = self.find(DhtRole::Hub).await;
        match shared.card.as_ref().map(|card| Arc::clone(&card.borrow())) {
            None => found.extend(self.find(DhtRole::Provider).await),
            Some(card) if card.addresses.is_empty() => {}
            Some(card) => {
                shared.transport().publish(if card.hub { DhtRole::Hub } else { DhtRole::Provider })
            }
        }
        found.retain(|&peer, _| {
            peer != shared.id() && shared.admits(peer) && shared.contact(peer).is_none()
        });
        let targets = found.into_iter().map(|(peer, at)| Target::Found(peer, Vec::from_iter(at)));
        join_all(targets.map(|target| self.join(Arc::new(Contact::new(target))))).await;
    }

    async fn find(&self, role: DhtRole) -> Found {
        self.network.0.transport().find(role).await.unwrap_or_default()
    }

    /// Adds a peer that was found. A serving node keeps only hubs that accept its registration.
    /// DHT records outlive their peers, so a failure is expected and only logged.
    async fn join(&self, contact: Arc<Contact>) {
        let shared = &self.network.0;
        let joining = async {
            let Some(mut registration) = Registration::claim(shared, Arc::clone(&contact)) else {
                // Every libp2p program answers the same multicast, so a connection proves nothing.
                return contact.connect(shared).await?.open().await.map(drop);
            };
            let lease = registration.register().await?;
            self.tasks.keep(registration, Ok(lease));
            Ok(())
        };
        match joining.await {
            Ok(()) => shared.add_contact(contact),
            Err(error) => {
                tracing::debug!(peer = %contact, %error, "passed over a peer that was found")
            }
        }
    }
}
