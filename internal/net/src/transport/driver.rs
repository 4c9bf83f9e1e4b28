//! The task that owns the swarm.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionId, DialError, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm};
use qel_backend::Error;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::Connection;
use super::connection::ip_of;
use super::finder::{Found, PeerFinder};
use super::records::DhtRole;
use super::swarm::{Behaviour, BehaviourEvent, HANDSHAKE_TIMEOUT, listen_on};

type Dialled = oneshot::Sender<Result<Connection, DialError>>;

pub(super) enum Command {
    Dial(DialOpts, Dialled),
    Find(DhtRole, oneshot::Sender<Found>),
    Publish(DhtRole),
    StopListening(oneshot::Sender<()>),
}

pub(crate) struct Driver {
    swarm: Swarm<Behaviour>,
    commands: mpsc::UnboundedReceiver<Command>,
    dials: HashMap<ConnectionId, Dialled>,
    finder: PeerFinder,
    listeners: HashSet<ListenerId>,
    /// Dropped when the last listener has closed.
    closing: Option<oneshot::Sender<()>>,
}

impl Driver {
    pub(super) fn new(swarm: Swarm<Behaviour>, commands: mpsc::UnboundedReceiver<Command>) -> Self {
        Self {
            swarm,
            commands,
            dials: HashMap::new(),
            finder: PeerFinder::default(),
            listeners: HashSet::new(),
            closing: None,
        }
    }

    /// Listens on each of `wanted`, and returns the addresses that came of it.
    pub(super) async fn listen(&mut self, wanted: &[Multiaddr]) -> Result<Vec<Multiaddr>, Error> {
        let listeners = wanted.iter().map(|address| listen_on(&mut self.swarm, address));
        let mut silent = listeners.collect::<Result<HashSet<_>, _>>()?;
        self.listeners.clone_from(&silent);
        let mut addresses = Vec::new();
        // A wildcard stands for one address for each interface, and nothing says which is the last.
        let wildcard = wanted.iter().filter_map(ip_of).any(|ip| ip.is_unspecified());
        let mut deadline = Instant::now() + HANDSHAKE_TIMEOUT;
        while wildcard || !silent.is_empty() {
            match timeout_at(deadline, self.swarm.select_next_some()).await {
                Ok(SwarmEvent::NewListenAddr { listener_id, address }) => {
                    // Kademlia serves, and publishes records, only under addresses that are confirmed.
                    self.swarm.add_external_address(address.clone());
                    addresses.push(address);
                    if silent.remove(&listener_id) && silent.is_empty() {
                        deadline = Instant::now() + Duration::from_millis(50);
                    }
                }
                Ok(event) => self.handle_event(event),
                Err(_) => break,
            }
        }
        Ok(addresses)
    }

    /// Runs until it is dropped, which closes every connection. The DHT answers only whom `admits` admits.
    pub(crate) async fn run(mut self, admits: impl Fn(PeerId) -> bool + Send + 'static) {
        if let Some(dht) = self.swarm.behaviour_mut().dht.as_mut() {
            dht.admits = Box::new(admits);
        }
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.handle_event(event),
                Some(command) = self.commands.recv() => self.handle_command(command),
            }
        }
    }

    fn handle_command(&mut self, command: Command) {
        let kademlia = self.swarm.behaviour_mut().kademlia();
        match command {
            Command::Find(role, done) => self.finder.find(kademlia, role, done),
            Command::Publish(role) => PeerFinder::publish(kademlia, role),
            Command::StopListening(done) => {
                self.listeners.retain(|&listener| self.swarm.remove_listener(listener));
                self.closing = (!self.listeners.is_empty()).then_some(done);
            }
            Command::Dial(options, done) => {
                let id = options.connection_id();
                self.dials.insert(id, done);
                if let Err(error) = self.swarm.dial(options) {
                    self.dialled(id, Err(error));
                }
            }
        }
    }

    fn handle_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        let behaviour = self.swarm.behaviour_mut();
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                if let Some(kademlia) = behaviour.kademlia().filter(|_| endpoint.is_dialer()) {
                    kademlia.add_address(&peer_id, endpoint.get_remote_address().clone());
                }
                let connection = behaviour.streams.connection(connection_id);
                self.dialled(connection_id, connection.ok_or(DialError::Aborted));
            }
            SwarmEvent::OutgoingConnectionError { connection_id, peer_id, error } => {
                // Kademlia would keep a peer that has left, and every lookup would wait for it.
                if let Some(peer) = peer_id.filter(|peer| !self.swarm.is_connected(peer))
                    && let Some(kademlia) = self.swarm.behaviour_mut().kademlia()
                {
                    kademlia.remove_peer(&peer);
                }
                self.dialled(connection_id, Err(error));
            }
            SwarmEvent::ListenerError { error, .. } => {
                tracing::warn!(%error, "could not accept a connection");
            }
            SwarmEvent::ListenerClosed { listener_id, .. } => {
                self.listeners.remove(&listener_id);
                self.closing.take_if(|_| self.listeners.is_empty());
            }
            SwarmEvent::Behaviour(event) => self.finder.handle_event(behaviour.kademlia(), event),
            _ => {}
        }
    }

    fn dialled(&mut self, id: ConnectionId, outcome: Result<Connection, DialError>) {
        if let Some(done) = self.dials.remove(&id) {
            let _ = done.send(outcome);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use crate::transport::Transport;
    use crate::{Config, Identity};

    use super::*;

    #[tokio::test]
    async fn a_peer_that_cannot_be_dialled_leaves_the_routing_table() {
        let config = Config { discover: true, ..Config::default() };
        let mut driver =
            Transport::bind(&config, Identity::temporary().key, false).await.unwrap().driver;
        let (gone, listener) = (PeerId::random(), TcpListener::bind("127.0.0.1:0").unwrap());
        let address = format!("/ip4/127.0.0.1/tcp/{}", listener.local_addr().unwrap().port());
        std::thread::spawn(move || listener.incoming().for_each(drop));
        let kademlia = driver.swarm.behaviour_mut().kademlia().unwrap();
        kademlia.add_address(&gone, address.parse().unwrap());
        assert_eq!(kademlia.kbuckets().count(), 1);

        let (done, mut outcome) = oneshot::channel();
        driver.handle_command(Command::Dial(gone.into(), done));
        while outcome.try_recv().is_err() {
            let event = driver.swarm.select_next_some().await;
            driver.handle_event(event);
        }
        let kademlia = driver.swarm.behaviour_mut().kademlia().unwrap();
        assert_eq!(kademlia.kbuckets().count(), 0);
    }
}
