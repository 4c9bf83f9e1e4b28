//! The libp2p layer: TCP and WebSocket, Noise and Yamux, and Kademlia and mDNS for those who ask.

mod connection;
mod dht;
mod driver;
mod finder;
mod link;
mod records;
mod sockets;
mod streams;
mod swarm;
mod websocket;

use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::DialError;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::{Multiaddr, PeerId, TransportError};
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot};

pub(crate) use connection::Connection;
use connection::LocalEnd;
use driver::Command;
pub(crate) use driver::Driver;
pub(crate) use finder::Found;
pub(crate) use link::{CHUNK_BYTES, Link};
pub(crate) use records::{DhtRole, REPUBLISH_INTERVAL};
use streams::Streams;

use crate::Config;
use crate::signed::{Delegation, Signed};
use crate::wire::Channel;

/// The most streams on one connection, in both directions together.
///
/// Yamux sets 256 KiB aside for each, out of 1 GiB, and only the rest lets a stream's window grow.
/// Without a rest, no answer could travel faster than 256 KiB a round trip.
const MAX_STREAMS: usize = 3072;
const _: () = assert!(MAX_STREAMS * (256 << 10) < 1 << 30);

/// A handle on the task that runs the swarm.
pub(crate) struct Transport {
    commands: mpsc::UnboundedSender<Command>,
    /// The key that this node signs with.
    pub key: Keypair,
    /// The id of `key`.
    pub id: PeerId,
    /// The id that this node's connections prove. It differs from `id` under a [`Delegation`].
    pub connects_as: PeerId,
}

/// A swarm that listens, and does nothing else until `driver` runs.
pub(crate) struct Bound {
    pub transport: Transport,
    pub driver: Driver,
    /// Where it listens, each address ending in its id.
    pub addresses: Vec<Multiaddr>,
    /// The streams that other peers open.
    pub inbound: mpsc::UnboundedReceiver<Channel>,
}

impl Transport {
    /// A node that `delegates` connects with a temporary key, and so can reach a peer that has `key` too.
    pub(crate) async fn bind(config: &Config, key: Keypair, delegates: bool) -> Result<Bound> {
        let connection_key = if delegates { Keypair::generate_ed25519() } else { key.clone() };
        let [id, connects_as] = [&key, &connection_key].map(|key| key.public().to_peer_id());
        let delegation = delegates.then(|| Signed::new(&Delegation { to: connects_as }, &key));
        let local = LocalEnd { id: connects_as, limits: config.limits, delegation };
        let (channels, inbound) = mpsc::unbounded_channel();
        let (commands, receiver) = mpsc::unbounded_channel();
        let streams = Streams::new(channels, local);
        let swarm = swarm::build(config, &connection_key, streams)?;
        let mut driver = Driver::new(swarm, receiver);
        let addresses = driver.listen(&config.listen).await?;
        let addresses = addresses.into_iter().map(|at| at.with(Protocol::P2p(id))).collect();
        Ok(Bound { transport: Self { commands, key, id, connects_as }, driver, addresses, inbound })
    }

    /// Frees the ports, and leaves the connections open.
    pub(crate) async fn stop_listening(&self) {
        let _ = self.call(Command::StopListening).await;
    }

    pub(crate) async fn dial(&self, options: DialOpts) -> Result<Connection> {
        self.call(|done| Command::Dial(options, done)).await?.map_err(explain)
    }

    /// The peers that say they have `role`, and all that mDNS has found.
    pub(crate) async fn find(&self, role: DhtRole) -> Result<Found> {
        self.call(|done| Command::Find(role, done)).await
    }

    /// Tells the DHT that this peer has `role`.
    pub(crate) fn publish(&self, role: DhtRole) {
        let _ = self.commands.send(Command::Publish(role));
    }

    async fn call<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T> {
        let (done, outcome) = oneshot::channel();
        let _ = self.commands.send(command(done));
        outcome.await.map_err(|_| Error::new(ErrorKind::Cancelled, "this node has stopped"))
    }
}

fn explain(error: DialError) -> Error {
    match error {
        DialError::WrongPeerId { obtained, .. } => {
            Error::config(format!("the peer there is {obtained}, not the one in the address"))
        }
        DialError::LocalPeerId { .. } => {
            Error::config("the peer there has this peer's own id: give each its own state folder")
        }
        DialError::Denied { cause } => Error::caused_by(ErrorKind::Unavailable, &cause),
        DialError::Transport(mut failures) if !failures.is_empty() => {
            match failures.swap_remove(0).1 {
                TransportError::MultiaddrNotSupported(_) => {
                    Error::config("it is not the address of a TCP port or a WebSocket")
                }
                TransportError::Other(cause) => {
                    Error::new(ErrorKind::Unavailable, root_cause(&cause))
                }
            }
        }
        other => Error::caused_by(ErrorKind::Unavailable, &other),
    }
}

/// libp2p wraps a cause once for each layer.
fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    root.to_string()
}
