//! A peer on the network: joining hubs, and serving others.
//!
//! ```
//! use qel_peer::{Context, Peer, net};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let context = Context::default();
//! let mut config = net::Config::default();
//! config.hub = true;
//! config.listen.push("/ip4/127.0.0.1/tcp/0".parse()?);
//! # config.settle = std::time::Duration::ZERO;
//! let hub = Peer::builder().network(config).serve(&context).await?;
//!
//! let peer = Peer::builder().join(hub.addresses()[0].clone()).open(&context).await?;
//! let rows = peer.query("?- dc:title(Book, Title) .", &context).await?.to_rows().await?;
//! assert!(rows.is_empty(), "no provider has joined");
//! hub.stop().await;
//! # Ok(()) }
//! ```

pub use qel_net::{Config, Identity, Multiaddr, PeerId};

pub use crate::network::{Selection, Server};
