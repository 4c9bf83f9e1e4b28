//! Files of RDF, catalogue records and tables, as a source or loaded into a store.
//!
//! A path is enough for [`PeerBuilder::data`](crate::PeerBuilder::data) and
//! [`Peer::load`](crate::Peer::load). [`Options`] say more:
//!
//! ```
//! use qel_peer::files::{Data, Format, Options};
//! use qel_peer::{Context, Peer};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("dump");
//! std::fs::write(&path, "<urn:a> <urn:next> <urn:b> .\nno statement\n")?;
//!
//! let mut options = Options::new([path]);
//! options.format = Some(Format::NTriples);
//! options.lenient = true;
//! let context = Context::default();
//! let peer = Peer::builder().data(Data::new(options)).open(&context).await?;
//!
//! assert_eq!(peer.query("?- <urn:next>(X, Y) .", &context).await?.to_rows().await?.len(), 1);
//! # Ok(()) }
//! ```

pub use qel_backend_files::Options;
pub use qel_formats::rdf::{Format, Progress};

pub use crate::data::{Data, Loaded};
