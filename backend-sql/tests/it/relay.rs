//! PostgreSQL behind a network that loses connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use qel_backend::{Context, SourceConfig};
use qel_conformance::inserting;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use url::Url;

use crate::store::many;
use crate::support::{Database, ask, open};

const SUBJECTS: &str = "?(S) :- ex:p(S, _) .";

/// Passes bytes on, until it is told to lose its connections.
struct Relay {
    source: SourceConfig,
    losses: Arc<[AtomicUsize; 2]>,
}

/// When a connection that is lost ends.
#[derive(Clone, Copy)]
enum Loss {
    WhenNextUsed,
    AfterACommit,
}

impl Relay {
    async fn to(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = Url::parse(&database.url).unwrap();
        let port = url.port().unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let losses = Arc::<[AtomicUsize; 2]>::default();
        let shared = Arc::clone(&losses);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                tokio::spawn(pass_on(client, server, Arc::clone(&shared)));
            }
        });
        Self { source: SourceConfig::new(format!("{url}?sslmode=disable")).writable(), losses }
    }

    /// Dooms the connections that are open now.
    fn lose(&self, loss: Loss) {
        self.losses[loss as usize].fetch_add(1, Ordering::SeqCst);
    }
}

async fn pass_on(
    mut client: TcpStream,
    mut server: TcpStream,
    losses: Arc<[AtomicUsize; 2]>,
) -> std::io::Result<()> {
    let count = |loss: Loss| losses[loss as usize].load(Ordering::SeqCst);
    let at_start = [Loss::WhenNextUsed, Loss::AfterACommit].map(count);
    let is_lost = |loss| count(loss) > at_start[loss as usize];
    let (mut request, mut reply, mut is_committing) = ([0; 4096], [0; 4096], false);
    loop {
        tokio::select! {
            length = client.read(&mut request) => {
                let request = &request[..length?];
                if request.is_empty() || is_lost(Loss::WhenNextUsed) {
                    return Ok(());
                }
                is_committing = request.ends_with(b"COMMIT\0");
                server.write_all(request).await?;
            }
            length = server.read(&mut reply) => {
                let reply = &reply[..length?];
                if reply.is_empty() || (is_committing && is_lost(Loss::AfterACommit)) {
                    return Ok(());
                }
                client.write_all(reply).await?;
            }
        }
    }
}

#[tokio::test]
async fn idle_connections_that_died_unnoticed_fail_neither_a_query_nor_a_write() {
    let Some(database) = Database::postgres() else { return };
    let relay = Relay::to(&database).await;
    let store = open(relay.source.clone()).await.unwrap();
    futures::future::join_all([(); 4].map(|()| ask(&store, SUBJECTS))).await;
    relay.lose(Loss::WhenNextUsed);
    store.write(inserting(&many(0..1)), &Context::default()).await.unwrap();
    assert_eq!(ask(&store, SUBJECTS).await, ["<x:0>"]);
}

#[tokio::test]
async fn a_commit_whose_reply_is_lost_is_not_called_a_failure() {
    let Some(database) = Database::postgres() else { return };
    let relay = Relay::to(&database).await;
    let store = open(relay.source.clone()).await.unwrap();
    relay.lose(Loss::AfterACommit);
    let error = store.write(inserting(&many(0..1)), &Context::default()).await.unwrap_err();
    assert!(error.to_string().starts_with("the write may or may not be applied"), "{error}");
    assert_eq!(error.retry_delay(), None);
    assert_eq!(database.select("SELECT count(*) FROM qel_statement"), ["1"]);
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_host_that_does_not_answer_leaves_time_for_the_next() {
    let Some(database) = Database::postgres() else { return };
    // Linux ignores a caller while the queue of a listener is full.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = socket.listen(0).unwrap();
    let silent = listener.local_addr().unwrap();
    let _queued = TcpStream::connect(silent).await.unwrap();

    let url = database.url.replace('@', &format!("@{silent},")) + "?connect_timeout=2";
    let error = open(SourceConfig::new(url)).await.err().unwrap();
    assert!(error.to_string().contains("holds no qel store"), "{error}");
}
