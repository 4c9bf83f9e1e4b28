//! Puts the swarm together, and makes it listen.

use std::io;
use std::net::TcpListener;
use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::ListenerId;
use libp2p::core::transport::timeout::{TransportTimeout, TransportTimeoutError};
use libp2p::core::upgrade::Version;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::{self, NetworkBehaviour};
use libp2p::{Multiaddr, Swarm, Transport, dns, identify, mdns, noise, ping, tcp, yamux};
use qel_backend::{Error, ErrorKind};
use tokio::sync::mpsc;

use super::connection::ip_of;
use super::finder::{self, Kademlia};
use super::streams::Streams;
use super::{MAX_STREAMS, root_cause};
use crate::wire::{Channel, PROTOCOL};
use crate::{Config, Identity};

/// The pause between pings, and how long each may take.
const PING_INTERVAL: Duration = Duration::from_secs(10);
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection without a stream stays open.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const HANDSHAKE_FAILED: &str = "the handshake failed, so it may not be a qel peer";

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    pub streams: Streams,
    ping: ping::Behaviour,
    pub kademlia: Toggle<Kademlia>,
    identify: Toggle<identify::Behaviour>,
    mdns: Toggle<mdns::tokio::Behaviour>,
}

pub(super) fn build(
    config: &Config,
    identity: &Identity,
    inbound: mpsc::UnboundedSender<Channel>,
) -> Result<Swarm<Behaviour>, Error> {
    let tcp = || tcp::tokio::Transport::new(tcp::Config::new());
    // A machine without a resolver can still reach IP addresses.
    let sockets =
        dns::tokio::Transport::system(tcp()).map_or_else(|_| tcp().boxed(), Transport::boxed);
    let noise = noise::Config::new(&identity.key)
        .map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))?;
    let mut yamux = yamux::Config::default();
    yamux.set_max_num_streams(MAX_STREAMS);
    let secured = sockets.upgrade(Version::V1).authenticate(noise).multiplex(yamux);
    let secured = secured.map(|(peer, streams), _| (peer, StreamMuxerBox::new(streams)));
    let transport = TransportTimeout::new(secured, HANDSHAKE_TIMEOUT).map_err(|failure| {
        io::Error::other(match failure {
            TransportTimeoutError::Other(layers) => {
                match layers.as_ref().left().and_then(|lower| lower.as_ref().left()) {
                    Some(socket) => root_cause(socket),
                    None => format!("{HANDSHAKE_FAILED}: {}", root_cause(&layers)),
                }
            }
            _ => format!("no handshake within {HANDSHAKE_TIMEOUT:?}"),
        })
    });
    let settings = swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(IDLE_TIMEOUT)
        .with_max_negotiating_inbound_streams(MAX_STREAMS);
    Ok(Swarm::new(
        transport.boxed(),
        behaviour(config, identity, inbound)?,
        identity.id(),
        settings,
    ))
}

fn behaviour(
    config: &Config,
    identity: &Identity,
    inbound: mpsc::UnboundedSender<Channel>,
) -> Result<Behaviour, Error> {
    let identify = || {
        identify::Behaviour::new(identify::Config::new(PROTOCOL.to_string(), identity.key.public()))
    };
    let mdns = || mdns::tokio::Behaviour::new(mdns::Config::default(), identity.id());
    let mdns = (config.mdns.then(mdns).transpose())
        .map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause).context("starting mDNS"))?;
    Ok(Behaviour {
        streams: Streams::new(inbound, config.limits),
        ping: ping::Behaviour::new(
            ping::Config::new().with_interval(PING_INTERVAL).with_timeout(PING_INTERVAL),
        ),
        kademlia: config.discover.then(|| finder::kademlia(identity.id())).into(),
        identify: config.discover.then(identify).into(),
        mdns: mdns.into(),
    })
}

pub(super) fn listen_on(
    swarm: &mut Swarm<Behaviour>,
    address: &Multiaddr,
) -> Result<ListenerId, Error> {
    check_free(address)
        .and_then(|()| {
            swarm.listen_on(address.clone()).map_err(|cause| Error::config(root_cause(&cause)))
        })
        .map_err(|error| error.context(format!("listening on {address}")))
}

/// libp2p binds with `SO_REUSEPORT`, under which two peers would share a port without a word.
fn check_free(address: &Multiaddr) -> Result<(), Error> {
    let (Some(ip), Some(Protocol::Tcp(port))) = (ip_of(address), address.iter().nth(1)) else {
        return Err(Error::config(
            "expected an IP address and a TCP port, such as /ip4/0.0.0.0/tcp/7400",
        ));
    };
    TcpListener::bind((ip, port))
        .map(drop)
        .map_err(|cause| Error::caused_by(ErrorKind::Unavailable, &cause))
}
