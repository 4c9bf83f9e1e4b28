//! Writing an answer as a table, in the W3C's and Edutella's formats, or as a graph.
//!
//! ```
//! use qel_peer::results::Format;
//! use qel_peer::{Context, Peer};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let context = Context::default();
//! let peer = Peer::builder().open(&context).await?;
//! let mut answer = peer.query(r#"topic("Logic") . ?- topic(Name) ."#, &context).await?;
//!
//! let mut csv = Vec::new();
//! let mut writer = answer.writer(Format::Csv, &mut csv);
//! while let Some(rows) = answer.next_batch().await? {
//!     writer.write(&rows)?;
//! }
//! writer.finish()?;
//! assert_eq!(csv, b"Name\r\nLogic\r\n");
//! # Ok(()) }
//! ```

pub use qel_formats::results::{Error, Format, Writer};
