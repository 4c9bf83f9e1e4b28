//! Puts the swarm together, and makes it listen.

use std::io;
use std::net::TcpListener;
use std::time::Duration;

use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::ListenerId;
use libp2p::core::transport::timeout::{TransportTimeout, TransportTimeoutError};
use libp2p::core::upgrade::Version;
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::{self, NetworkBehaviour};
use libp2p::{Multiaddr, Swarm, Transport, identify, mdns, noise, yamux};
use qel_backend::{Error, ErrorKind};

use super::connection::ip_of;
use super::dht::{Dht, Kademlia};
use super::sockets::Sockets;
use super::streams::Streams;
use super::websocket::Certificate;
use super::{MAX_STREAMS, root_cause};
use crate::Config;
use crate::wire::PROTOCOL;

pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection without a stream stays open.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const HANDSHAKE_FAILED: &str = "the handshake failed, so it may not be a qel peer";

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    pub streams: Streams,
    pub dht: Toggle<Dht>,
    identify: Toggle<identify::Behaviour>,
    mdns: Toggle<mdns::tokio::Behaviour>,
}

impl Behaviour {
    pub(super) fn kademlia(&mut self) -> Option<&mut Kademlia> {
        self.dht.as_mut().map(|dht| &mut dht.kademlia)
    }
}

pub(super) fn build(
    config: &Config,
    key: &Keypair,
    streams: Streams,
) -> Result<Swarm<Behaviour>, Error> {
    let noise =
        noise::Config::new(key).map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause))?;
    let mut yamux = yamux::Config::default();
    yamux.set_max_num_streams(MAX_STREAMS);
    let files = config.tls_certificate.clone().zip(config.tls_key.clone());
    let certificate = files.map(|(chain, key)| Certificate { chain, key });
    if let Some(certificate) = &certificate {
        certificate.read().map_err(|cause| Error::caused_by(ErrorKind::Config, &cause))?;
    }
    let sockets = Sockets::new(certificate);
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
    let behaviour = behaviour(config, key, streams)?;
    Ok(Swarm::new(transport.boxed(), behaviour, key.public().to_peer_id(), settings))
}

fn behaviour(config: &Config, key: &Keypair, streams: Streams) -> Result<Behaviour, Error> {
    let id = key.public().to_peer_id();
    let identify =
        || identify::Behaviour::new(identify::Config::new(PROTOCOL.to_string(), key.public()));
    let mdns = || mdns::tokio::Behaviour::new(mdns::Config::default(), id);
    let mdns = (config.mdns.then(mdns).transpose())
        .map_err(|cause| Error::caused_by(ErrorKind::Failed, &cause).context("starting mDNS"))?;
    Ok(Behaviour {
        streams,
        dht: config.discover.then(|| Dht::new(id)).into(),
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
