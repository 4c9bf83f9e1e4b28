//! BaseX's client protocol, as of version 8. Every text in it ends in a zero byte.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use md5::{Digest, Md5};
use qel_backend::{Error, ErrorKind, Result};
use qel_model::{Limit, Limits};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// BaseX sends the first message. An HTTP server on the same port would send none.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

/// The first bytes of requests. A command has none.
const CREATE_QUERY: &str = "\0";
const ITERATE: &str = "\x04";

pub(crate) struct Login {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) user: String,
    pub(crate) password: String,
    /// Checked to have no character that could end the `OPEN` command.
    pub(crate) database: String,
}

/// A connection with a database open.
pub(crate) struct Session {
    socket: BufReader<TcpStream>,
    limits: Limits,
}

impl Session {
    pub(crate) async fn open(login: &Login, limits: Limits) -> Result<Self> {
        let Login { host, port, user, password, database } = login;
        let unreachable = |why: &dyn Display| {
            Error::new(ErrorKind::Unavailable, format!("cannot connect to {host}:{port}: {why}"))
        };
        let greeted = async {
            let socket = TcpStream::connect((host.as_str(), *port)).await;
            let socket = socket.map_err(|why| unreachable(&why).retry_after(Duration::ZERO))?;
            socket.set_nodelay(true).map_err(connection_lost)?;
            let mut session = Self { socket: BufReader::new(socket), limits };
            session.text().await.map(|greeting| (session, greeting))
        };
        let silence = "no greeting came: is this the port of `basexserver`, and not that of HTTP?";
        let greeted = tokio::time::timeout(GREETING_TIMEOUT, greeted).await;
        let (mut session, greeting) = greeted.map_err(|_| unreachable(&silence))??;
        let Some((realm, nonce)) = greeting.split_once(':') else {
            return Err(Error::new(ErrorKind::Data, "the server is not BaseX 8 or later"));
        };
        let digest = md5(&(md5(&format!("{user}:{realm}:{password}")) + nonce));
        session.send(&format!("{user}\0{digest}")).await?;
        if session.byte().await? != 0 {
            return Err(Error::new(ErrorKind::Denied, "BaseX refused the user or the password"));
        }

        session.send(&format!("OPEN {database}")).await?;
        let (_, message) = (session.text().await?, session.text().await?);
        match session.byte().await? {
            0 => Ok(session),
            _ => Err(server_error(ErrorKind::Unavailable, &message)),
        }
    }

    /// Starts a query, whose items then come from [`item`](Self::item).
    pub(crate) async fn start(&mut self, query: &str) -> Result<()> {
        self.send(&format!("{CREATE_QUERY}{query}")).await?;
        let id = self.text().await?;
        self.status().await?;
        self.send(&format!("{ITERATE}{id}")).await
    }

    /// The next item, or `None` once the server has said that there is no more.
    pub(crate) async fn item(&mut self) -> Result<Option<String>> {
        match self.byte().await? {
            0 => self.status().await.map(|()| None),
            _type => self.text().await.map(Some),
        }
    }

    async fn status(&mut self) -> Result<()> {
        match self.byte().await? {
            0 => Ok(()),
            _ => Err(server_error(ErrorKind::Failed, &self.text().await?)),
        }
    }

    async fn send(&mut self, text: &str) -> Result<()> {
        self.socket.write_all(format!("{text}\0").as_bytes()).await.map_err(connection_lost)
    }

    async fn byte(&mut self) -> Result<u8> {
        self.socket.read_u8().await.map_err(connection_lost)
    }

    /// Escapes occur in binary items only, which no query here returns.
    async fn text(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        let longest = self.limits.get(Limit::RecordSize);
        let read = (&mut self.socket).take(longest as u64).read_until(0, &mut bytes).await;
        let length = read.map_err(connection_lost)?;
        match bytes.pop() {
            Some(0) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
            _ if length == longest => Err(self.limits.refusal(Limit::RecordSize).into()),
            _ => Err(connection_lost(io::ErrorKind::UnexpectedEof.into())),
        }
    }
}

fn md5(text: &str) -> String {
    Md5::digest(text).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn connection_lost(why: io::Error) -> Error {
    Error::new(ErrorKind::Truncated, format!("the connection to BaseX broke: {why}"))
}

fn server_error(kind: ErrorKind, message: &str) -> Error {
    let plain = message.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    Error::new(kind, format!("BaseX says: {}", plain.take(500).collect::<String>()))
}
