//! A stand-in for ConceptBase, which replays exchanges or records them from a real one.

use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

/// A request without its framing, and the reply with its own.
pub(crate) type Exchange = [String; 2];

pub(crate) struct Server {
    pub(crate) address: String,
    exchanges: Arc<Mutex<Vec<Exchange>>>,
}

pub(crate) enum Replies {
    /// Sends these in turn. It hangs up after the last.
    From(Vec<String>),
    /// Passes each request on to this address.
    Of(String),
}

impl Server {
    pub(crate) async fn start(mut replies: Replies) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let exchanges = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&exchanges);
        tokio::spawn(async move {
            loop {
                serve(listener.accept().await.unwrap().0, &mut replies, &log).await;
            }
        });
        Self { address, exchanges }
    }

    pub(crate) fn exchanges(&self) -> Vec<Exchange> {
        self.exchanges.lock().unwrap().clone()
    }
}

async fn serve(mut client: TcpStream, replies: &mut Replies, log: &Mutex<Vec<Exchange>>) {
    let mut upstream = None;
    while let Ok(b'X') = client.read_u8().await {
        let mut request = vec![0; client.read_u32().await.unwrap() as usize];
        client.read_exact(&mut request).await.unwrap();
        let (reply, is_last) = match replies {
            Replies::From(replies) if replies.is_empty() => return,
            Replies::From(replies) => (replies.remove(0), replies.is_empty()),
            Replies::Of(address) => {
                if upstream.is_none() {
                    upstream = Some(BufReader::new(TcpStream::connect(&*address).await.unwrap()));
                }
                (pass_on(&request, upstream.as_mut().unwrap()).await, false)
            }
        };
        log.lock().unwrap().push([String::from_utf8(request).unwrap(), reply.clone()]);
        if client.write_all(reply.as_bytes()).await.is_err() || is_last {
            return;
        }
    }
}

async fn pass_on(request: &[u8], server: &mut BufReader<TcpStream>) -> String {
    let length = u32::try_from(request.len()).unwrap().to_be_bytes();
    server.write_all(&[b"X", &length[..], request].concat()).await.unwrap();
    let mut header = String::new();
    while header.trim().is_empty() {
        assert_ne!(server.read_line(&mut header).await.unwrap(), 0, "the server hung up");
    }
    let mut body = vec![0; header.trim().parse().unwrap()];
    server.read_exact(&mut body).await.unwrap();
    header + str::from_utf8(&body).unwrap()
}
