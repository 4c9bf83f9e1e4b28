//! Offers a file to a network, asks that network one question, and leaves.
//!
//! `cargo run --example join_network -- /ip4/127.0.0.1/tcp/7400 examples/data/books.rdf`

use qel_peer::{Context, Peer};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [hub, file] = &arguments[..] else { return Err("usage: join_network HUB FILE".into()) };

    let context = Context::default();
    let server = Peer::builder().data(file.as_str()).join(hub.parse()?).serve(&context).await?;

    let query = "?(Title) :- dc:title(_, Title) order by Title .";
    let rows = async { server.peer().query(query, &context).await?.to_rows().await }.await;
    server.stop().await;

    for title in rows?.iter().flatten().flatten() {
        println!("{title}");
    }
    Ok(())
}
