//! A network path on loopback that a test can cut, stall and slow down.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

/// Passes connections on to ports on loopback.
#[derive(Debug)]
pub struct Relay {
    port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    /// The port of each host that can be reached. A relay to one port calls it "".
    hosts: HashMap<String, u16>,
    /// Both sockets of each connection, with its host.
    sockets: Vec<(String, Weak<TcpStream>)>,
    is_stalled: bool,
    bytes_per_second: Option<u32>,
}

impl Relay {
    /// A relay to the port of a multiaddress.
    pub fn to(address: &str) -> Self {
        let relay = Self::start(false);
        relay.connect("", address);
        relay
    }

    /// A relay that is a web proxy. It reaches only the hosts that it is [connected](Self::connect) to.
    pub fn proxy() -> Self {
        Self::start(true)
    }

    /// Its multiaddress.
    pub fn address(&self) -> String {
        format!("/ip4/127.0.0.1/tcp/{}", self.port)
    }

    /// Its URL, for `HTTPS_PROXY`.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// Passes new connections for `host` on to the port of a multiaddress.
    ///
    /// # Panics
    /// If `address` has no port.
    pub fn connect(&self, host: &str, address: &str) {
        let port = address.split('/').nth(4).and_then(|port| port.parse().ok());
        lock(&self.state).hosts.insert(host.to_owned(), port.expect("a multiaddress with a port"));
    }

    /// Closes the connections to `host`, and refuses new ones.
    pub fn cut(&self, host: &str) {
        let mut state = lock(&self.state);
        state.hosts.remove(host);
        let sockets = state.sockets.extract_if(.., |(to, _)| to == host);
        sockets
            .filter_map(|(_, socket)| socket.upgrade())
            .for_each(|it| drop(it.shutdown(Shutdown::Both)));
    }

    /// Passes nothing on from now on, but closes no connection, as when a cable is pulled.
    pub fn stall(&self) {
        lock(&self.state).is_stalled = true;
    }

    /// Slows each direction of each connection down.
    pub fn throttle(&self, bytes_per_second: u32) {
        lock(&self.state).bytes_per_second = Some(bytes_per_second);
    }

    fn start(is_proxy: bool) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        let port = listener.local_addr().expect("a bound address").port();
        let state = Arc::new(Mutex::new(State::default()));
        let shared = Arc::clone(&state);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let state = Arc::clone(&shared);
                thread::spawn(move || serve(client, is_proxy, state));
            }
        });
        Self { port, state }
    }
}

fn serve(mut client: TcpStream, is_proxy: bool, state: Arc<Mutex<State>>) -> io::Result<()> {
    let mut head = Vec::new();
    while is_proxy && !head.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        client.read_exact(&mut byte)?;
        head.extend(byte);
    }
    let host =
        String::from_utf8_lossy(&head).split([' ', ':']).nth(1).unwrap_or_default().to_owned();
    let (client, server) = {
        let mut state = lock(&state);
        let port = state.hosts.get(&host).ok_or(io::ErrorKind::HostUnreachable)?;
        let both = [client, TcpStream::connect((Ipv4Addr::LOCALHOST, *port))?].map(Arc::new);
        state.sockets.extend(both.iter().map(|socket| (host.clone(), Arc::downgrade(socket))));
        both.into()
    };
    if is_proxy {
        (&*client).write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    }
    thread::scope(|scope| {
        for (from, to) in [(&client, &server), (&server, &client)] {
            let state = &state;
            scope.spawn(move || {
                let _ = pass_on(from, to, state);
                to.shutdown(Shutdown::Both)
            });
        }
    });
    Ok(())
}

fn pass_on(mut from: &TcpStream, mut to: &TcpStream, state: &Mutex<State>) -> io::Result<()> {
    to.set_nodelay(true)?;
    let mut buffer = [0; 4096];
    while let count @ 1.. = from.read(&mut buffer)? {
        let State { is_stalled, bytes_per_second, .. } = *lock(state);
        if !is_stalled {
            to.write_all(&buffer[..count])?;
        }
        if let Some(rate) = bytes_per_second {
            thread::sleep(Duration::from_secs(count as u64) / rate);
        }
    }
    Ok(())
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}
