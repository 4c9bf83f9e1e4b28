//! The byte streams under the encryption: TCP, or a WebSocket over it, perhaps through a proxy.
//!
//! This listens as libp2p does, but dials as other programs on the machine do. The system resolves
//! a name at each try, so a hub that has moved is found again. libp2p's resolver keeps a cache and
//! reads `/etc/hosts` only once, and its WebSocket transport knows no proxy.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncWrite, FutureExt};
use hyper::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
use libp2p::core::transport::{DialOpts, ListenerId, TransportEvent};
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, Transport, TransportError, tcp};
use tokio::net::TcpStream;
use tower_service::Service;

use super::root_cause;
use super::websocket::{self, Certificate};
use crate::address::{uses_tls, without_id};

pub(super) type Socket = Box<dyn Duplex>;
type Connecting = BoxFuture<'static, io::Result<Socket>>;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(super) struct Sockets {
    tcp: tcp::tokio::Transport,
    /// What follows the port in each listener's address, such as `/wss`.
    suffixes: HashMap<ListenerId, Multiaddr>,
    certificate: Option<Certificate>,
}

impl Sockets {
    pub(super) fn new(certificate: Option<Certificate>) -> Self {
        Self {
            tcp: tcp::tokio::Transport::new(tcp::Config::new()),
            suffixes: HashMap::new(),
            certificate,
        }
    }
}

impl Transport for Sockets {
    type Output = Socket;
    type Error = io::Error;
    type ListenerUpgrade = Connecting;
    type Dial = Connecting;

    fn listen_on(
        &mut self,
        id: ListenerId,
        at: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        self.suffixes.insert(id, without_id(&at).iter().skip(2).collect());
        self.tcp.listen_on(id, at.iter().take(2).collect())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.tcp.remove_listener(id)
    }

    fn dial(
        &mut self,
        at: Multiaddr,
        _: DialOpts,
    ) -> Result<Connecting, TransportError<io::Error>> {
        let Some((target, family)) = target_of(&at) else {
            return Err(TransportError::MultiaddrNotSupported(at));
        };
        let is_websocket = at.iter().any(|part| matches!(part, Protocol::Ws(_) | Protocol::Wss(_)));
        let connecting = async move {
            let stream = connect(&target, family, is_websocket).await.map_err(io::Error::other)?;
            if is_websocket {
                websocket::connect(stream, &target, uses_tls(&at)).await
            } else {
                Ok(Box::new(tcp::tokio::TcpStream(stream)) as Socket)
            }
        };
        Ok(connecting.boxed())
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Connecting, io::Error>> {
        let mut event = ready!(Pin::new(&mut self.tcp).poll(cx));
        let mut suffix = Multiaddr::empty();
        if let TransportEvent::NewAddress { listener_id, listen_addr: address }
        | TransportEvent::AddressExpired { listener_id, listen_addr: address }
        | TransportEvent::Incoming { listener_id, local_addr: address, .. } = &mut event
        {
            suffix = self.suffixes.get(listener_id).cloned().unwrap_or(suffix);
            suffix.iter().for_each(|part| address.push(part));
        }
        let certificate = self.certificate.clone().filter(|_| uses_tls(&suffix));
        Poll::Ready(event.map_upgrade(|accepted| {
            let accepting = async move {
                let stream = accepted.await?;
                if suffix.is_empty() {
                    Ok(Box::new(stream) as Socket)
                } else {
                    websocket::accept(stream.into(), certificate).await
                }
            };
            accepting.boxed()
        }))
    }
}

/// Connects to `target`. If it `may_use_proxy`, that goes through the one in `HTTPS_PROXY`, unless
/// `NO_PROXY` names the host.
async fn connect(
    target: &Uri,
    family: Option<IpAddr>,
    may_use_proxy: bool,
) -> Result<TcpStream, String> {
    let mut connector = HttpConnector::new();
    connector.enforce_http(false);
    connector.set_nodelay(true);
    let Some(proxy) = may_use_proxy.then(|| Matcher::from_env().intercept(target)).flatten() else {
        connector.set_local_address(family);
        let socket = connector.call(target.clone()).await.map_err(|error| root_cause(&error))?;
        return Ok(socket.into_inner());
    };
    // The matcher has taken any password out of this address.
    let failed = |cause: &str| format!("the proxy {}: {cause}", proxy.uri());
    if proxy.uri().scheme_str() != Some("http") {
        return Err(failed("only a proxy with the scheme http can be used"));
    }
    let tunnel = Tunnel::new(proxy.uri().clone(), connector);
    let mut tunnel = proxy.basic_auth().cloned().into_iter().fold(tunnel, Tunnel::with_auth);
    let socket = tunnel.call(target.clone()).await.map_err(|error| failed(&root_cause(&error)))?;
    Ok(socket.into_inner())
}

/// The host, port and path of `address`, and the local address that confines it to IPv4 or IPv6.
fn target_of(address: &Multiaddr) -> Option<(Uri, Option<IpAddr>)> {
    let parts: Vec<_> = address.iter().collect();
    let [host, Protocol::Tcp(port), rest @ ..] = &parts[..] else { return None };
    let (host, family) = match host {
        Protocol::Ip4(ip) => (ip.to_string(), None),
        Protocol::Ip6(ip) => (format!("[{ip}]"), None),
        Protocol::Dns(name) => (name.to_string(), None),
        Protocol::Dns4(name) => (name.to_string(), Some(Ipv4Addr::UNSPECIFIED.into())),
        Protocol::Dns6(name) => (name.to_string(), Some(Ipv6Addr::UNSPECIFIED.into())),
        _ => return None,
    };
    let path = rest.iter().find_map(|part| match part {
        Protocol::Ws(path) | Protocol::Wss(path) => Some(path.trim_start_matches('/')),
        _ => None,
    });
    Some((format!("https://{host}:{port}/{}", path.unwrap_or_default()).parse().ok()?, family))
}
