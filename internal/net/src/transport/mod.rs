//! The libp2p layer: TCP, DNS, Noise and Yamux, and Kademlia and mDNS for those who ask.

mod connection;
mod driver;
mod finder;
mod records;
mod streams;
mod swarm;

use libp2p::swarm::DialError;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::{Multiaddr, TransportError};
use qel_backend::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot};

pub(crate) use connection::Connection;
use driver::{Command, Driver};
pub(crate) use finder::Found;
pub(crate) use records::{DhtRole, REPUBLISH_INTERVAL};

use crate::wire::Channel;
use crate::{Config, Identity};

/// The most streams on one connection, in both directions together.
///
/// Yamux sets 256 KiB aside for each, out of 1 GiB, and only the rest lets a stream's window grow.
/// Without a rest, no answer could travel faster than 256 KiB a round trip.
const MAX_STREAMS: usize = 3072;
const _: () = assert!(MAX_STREAMS * (256 << 10) < 1 << 30);

/// A handle on the task that runs the swarm.
pub(crate) struct Transport(mpsc::UnboundedSender<Command>);

/// A swarm that listens, and does nothing else until `driver` runs.
pub(crate) struct Bound {
    pub transport: Transport,
    pub driver: Driver,
    /// Where it listens, without its peer id.
    pub addresses: Vec<Multiaddr>,
    /// The streams that other peers open.
    pub inbound: mpsc::UnboundedReceiver<Channel>,
}

impl Transport {
    pub(crate) async fn bind(config: &Config, identity: &Identity) -> Result<Bound> {
        let (streams, inbound) = mpsc::unbounded_channel();
        let (commands, receiver) = mpsc::unbounded_channel();
        let mut driver = Driver::new(swarm::build(config, identity, streams)?, receiver);
        let addresses = driver.listen(&config.listen).await?;
        Ok(Bound { transport: Self(commands), driver, addresses, inbound })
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
        let _ = self.0.send(Command::Publish(role));
    }

    async fn call<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Result<T> {
        let (done, outcome) = oneshot::channel();
        let _ = self.0.send(command(done));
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
                    Error::config("it is not a TCP address")
                }
                TransportError::Other(cause) => {
                    Error::new(ErrorKind::Unavailable, root_cause(&cause))
                }
            }
        }
        other => Error::caused_by(ErrorKind::Unavailable, &other),
    }
}

/// libp2p wraps a cause once for each layer, and the DNS layer makes a list of it.
fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    let text = root.to_string();
    text.lines().last().unwrap_or_default().trim_start_matches([' ', '-']).to_owned()
}
