//! Origins and replicas, with the feed handed straight from one to the other.

use std::sync::Arc;

use futures::{StreamExt, stream};
use qel_backend::{Backend, Change, Context, Error, ErrorKind, Feed, Position, Result};
use qel_conformance::{batch_of, inserting};
use qel_model::oxrdf::Quad;

use crate::store::many;
use crate::support::{Database, ask, quads};

const ALL: &str = "?- qel:quad(S, P, O, G) .";

struct Pair {
    origin: Arc<dyn Backend>,
    replica: Arc<dyn Backend>,
    databases: [Database; 2],
    context: Context,
}

impl Pair {
    /// Each kind of database as the origin of the other kind.
    async fn each(data: &[Quad], capacity: u64) -> Vec<Self> {
        let postgres = || Database::postgres().unwrap_or_else(Database::sqlite);
        let mut pairs = Vec::new();
        for databases in [[Database::sqlite(), postgres()], [postgres(), Database::sqlite()]] {
            let origin = databases[0].store(data).await.unwrap();
            let replica = databases[1].store(&[]).await.unwrap();
            let context = Context::default();
            origin.replicable().unwrap().keep_log(capacity, &context).await.unwrap();
            replica.replicable().unwrap().follow("origin", &context).await.unwrap();
            pairs.push(Self { origin, replica, databases, context });
        }
        pairs
    }

    async fn write(&self, changes: impl IntoIterator<Item = Change>) {
        let changes: Vec<_> = changes.into_iter().map(Ok).collect();
        self.origin.write(stream::iter(changes).boxed(), &self.context).await.unwrap();
    }

    async fn feed(&self) -> Feed {
        let since = position(&self.replica).await;
        self.origin.replicable().unwrap().feed(since, &self.context).await.unwrap()
    }

    async fn apply(&self, feed: Feed) -> Result<()> {
        self.replica.replicable().unwrap().apply(feed, &self.context).await
    }

    /// Makes the replica equal to the origin, and says whether that took a snapshot.
    async fn needs_snapshot(&self) -> bool {
        let feed = self.feed().await;
        let is_snapshot = feed.from.is_none();
        self.apply(feed).await.unwrap();
        assert_eq!(position(&self.replica).await, position(&self.origin).await);
        assert_eq!(ask(&self.replica, ALL).await, ask(&self.origin, ALL).await);
        is_snapshot
    }
}

async fn position(store: &Arc<dyn Backend>) -> Option<Position> {
    store.replicable().unwrap().verify(&Context::default()).await.unwrap().position
}

fn insert(data: &[Quad]) -> Change {
    Change::Insert(batch_of(data))
}

fn delete(data: &[Quad]) -> Change {
    Change::Delete(batch_of(data))
}

#[tokio::test]
async fn a_replica_follows_by_a_snapshot_and_then_by_the_log() {
    let data = quads("_:b <x:p> \"a\\u0000'\\u0001\\\\\"@en <x:g> .\n<x:a> <x:p> _:b <x:g> .");
    for pair in Pair::each(&data, 1000).await {
        assert_eq!(position(&pair.replica).await, None);
        assert!(pair.needs_snapshot().await);
        pair.write([insert(&quads("<x:a> <x:p> _:b <x:h> .")), insert(&data)]).await;
        // A write that changes nothing has no number.
        pair.write([insert(&data), delete(&many(0..3))]).await;
        // Without a source, the triple leaves both of its graphs.
        pair.write([delete(&quads("<x:a> <x:p> _:b .")), delete(&data), insert(&data[..1])]).await;
        assert!(!pair.needs_snapshot().await);
        assert_eq!(position(&pair.replica).await.unwrap().number, 2);
        assert_eq!(ask(&pair.replica, ALL).await.len(), 1);
        assert!(!pair.needs_snapshot().await);
    }
}

#[tokio::test]
async fn a_replica_that_the_log_has_left_behind_takes_a_snapshot() {
    for pair in Pair::each(&many(0..5), 10).await {
        pair.needs_snapshot().await;
        pair.write([delete(&many(0..5)), insert(&many(5..10))]).await;
        assert!(!pair.needs_snapshot().await);
        pair.write([delete(&many(5..7)), insert(&many(10..13))]).await;
        pair.write([insert(&many(20..26))]).await;
        assert!(pair.needs_snapshot().await);
        pair.write([insert(&many(100..10_200))]).await;
        assert_eq!(pair.databases[0].select("SELECT count(*) FROM qel_log"), ["0"]);
        assert!(pair.needs_snapshot().await);
    }
}

#[tokio::test]
async fn another_history_with_the_same_number_takes_a_snapshot() {
    for pair in Pair::each(&many(0..5), 100).await {
        let other = Position { number: 0, ..Position::default() };
        pair.write([insert(&many(5..6))]).await;
        let feed = pair.origin.replicable().unwrap().feed(Some(other), &pair.context).await;
        assert_eq!(feed.unwrap().from, None);
    }
}

#[tokio::test]
async fn a_feed_that_breaks_off_or_lacks_a_part_changes_nothing() {
    for pair in Pair::each(&many(0..5), 100).await {
        pair.needs_snapshot().await;
        let before = position(&pair.replica).await;
        pair.write([delete(&many(0..2)), insert(&many(5..9))]).await;
        for (end, kind) in [(None, ErrorKind::Data), (Some("lost"), ErrorKind::Unavailable)] {
            let end = end.map(|cause| Err(Error::new(kind, cause)));
            let feed = pair.feed().await;
            let changes = feed.changes.take(1).chain(stream::iter(end)).boxed();
            assert_eq!(
                pair.apply(Feed::new(feed.from, feed.to, changes)).await.unwrap_err().kind(),
                kind
            );
            assert_eq!(position(&pair.replica).await, before);
        }
        assert!(!pair.needs_snapshot().await);
    }
}

#[tokio::test]
async fn replication_destroys_no_statement_of_a_stores_own_and_finds_damage() {
    for Pair { origin, replica, databases, context } in Pair::each(&many(0..5), 100).await {
        let refusal = replica.write(inserting(&many(0..1)), &context).await.unwrap_err();
        assert_eq!(refusal.to_string(), "the store is a replica of origin: write to that peer");
        let origin = origin.replicable().unwrap();
        let refusal = origin.follow("other", &context).await.unwrap_err();
        assert!(refusal.to_string().contains("statements of its own"), "{refusal}");
        databases[0].run("DELETE FROM qel_statement");
        assert_eq!(origin.verify(&context).await.unwrap_err().kind(), ErrorKind::Data);
    }
}

#[tokio::test]
async fn a_log_of_version_1_is_followed() {
    for database in Database::each() {
        database.restore_sample();
        database.run(include_str!("../samples/log-1.sql"));
        let (databases, context) = ([database, Database::sqlite()], Context::default());
        let origin = databases[0].store(&[]).await.unwrap();
        let replica = databases[1].store(&[]).await.unwrap();
        replica.replicable().unwrap().follow("origin", &context).await.unwrap();
        let feed = origin.replicable().unwrap().feed(Some(Position::default()), &context).await;
        let (pair, feed) = (Pair { origin, replica, databases, context }, feed.unwrap());
        assert_eq!(feed.from, Some(Position::default()));
        pair.apply(feed).await.unwrap();
        assert!(!pair.needs_snapshot().await);
    }
}
