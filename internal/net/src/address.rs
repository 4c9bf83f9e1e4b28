//! Addresses and ids, as people write them.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};
use qel_backend::{Error, Result};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

/// Reads a multiaddress that a node can use: a host, a TCP port, perhaps `/ws` or `/wss`, and perhaps a peer id.
///
/// # Errors
/// Shows how to write one.
pub fn parse_address(text: &str) -> Result<Multiaddr> {
    let example = match text.parse() {
        Ok(SocketAddr::V4(socket)) => format!("/ip4/{}/tcp/{}", socket.ip(), socket.port()),
        Ok(SocketAddr::V6(socket)) => format!("/ip6/{}/tcp/{}", socket.ip(), socket.port()),
        Err(_) => "/ip4/127.0.0.1/tcp/7400 or /dns/hub.example/tcp/7400/p2p/ID".to_owned(),
    };
    let wrong =
        || Error::config(format!("write the multiaddress of a TCP port, such as {example}"));
    text.trim().parse().ok().filter(is_supported).ok_or_else(wrong)
}

/// Reads a peer id.
///
/// # Errors
/// Says where to find one.
pub fn parse_id(text: &str) -> Result<PeerId> {
    text.trim()
        .parse()
        .map_err(|_| Error::config("write a peer id, as `qel id` prints it: 12D3KooW..."))
}

fn is_supported(address: &Multiaddr) -> bool {
    use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6, P2p, Tcp, Tls, Ws, Wss};
    let parts: Vec<_> = address.iter().collect();
    let [Ip4(_) | Ip6(_) | Dns(_) | Dns4(_) | Dns6(_), Tcp(_), rest @ ..] = &parts[..] else {
        return false;
    };
    let ([Tls, Ws(_), rest @ ..] | [Ws(_) | Wss(_), rest @ ..] | rest) = rest;
    matches!(rest, [] | [P2p(_)])
}

pub(crate) fn uses_tls(address: &Multiaddr) -> bool {
    address.iter().any(|part| matches!(part, Protocol::Tls | Protocol::Wss(_)))
}

pub(crate) fn without_id(address: &Multiaddr) -> Multiaddr {
    address.iter().filter(|part| !matches!(part, Protocol::P2p(_))).collect()
}

/// Where to listen in order to be reached at `public`: the same port, on loopback or on every interface.
pub(crate) fn listener_for(public: &Multiaddr) -> Multiaddr {
    use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6};
    let local = |part| match part {
        Ip4(ip) if ip.is_loopback() => Ip4(ip),
        Ip6(ip) if ip.is_loopback() => Ip6(ip),
        Dns(name) | Dns4(name) if name == "localhost" => Ip4(Ipv4Addr::LOCALHOST),
        Dns6(name) if name == "localhost" => Ip6(Ipv6Addr::LOCALHOST),
        Ip4(_) | Dns(_) | Dns4(_) => Ip4(Ipv4Addr::UNSPECIFIED),
        Ip6(_) | Dns6(_) => Ip6(Ipv6Addr::UNSPECIFIED),
        other => other,
    };
    public.iter().map(local).collect()
}

pub(crate) fn read_addresses<'de, D: Deserializer<'de>>(
    list: D,
) -> Result<Vec<Multiaddr>, D::Error> {
    read(list, parse_address)
}

pub(crate) fn read_ids<'de, D: Deserializer<'de>>(
    list: D,
) -> Result<Option<BTreeSet<PeerId>>, D::Error> {
    read(list, parse_id).map(Some)
}

pub(crate) fn read_grants<'de, D: Deserializer<'de>>(
    list: D,
) -> Result<BTreeSet<PeerId>, D::Error> {
    read(list, parse_id)
}

pub(crate) fn read_origin<'de, D: Deserializer<'de>>(
    text: D,
) -> Result<Option<Multiaddr>, D::Error> {
    parse_address(&String::deserialize(text)?).map(Some).map_err(D::Error::custom)
}

/// The id that `address` ends in.
pub(crate) fn id_in(address: &Multiaddr) -> Option<PeerId> {
    if let Some(Protocol::P2p(id)) = address.iter().last() { Some(id) } else { None }
}

fn read<'de, D: Deserializer<'de>, T, All: FromIterator<T>>(
    list: D,
    parse: fn(&str) -> Result<T>,
) -> Result<All, D::Error> {
    let parse = |text: String| {
        parse(&text).map_err(|error| D::Error::custom(error.context(format!("`{text}`"))))
    };
    Vec::deserialize(list)?.into_iter().map(parse).collect()
}
