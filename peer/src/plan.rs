//! What each source is sent, from [`Peer::explain`](crate::Peer::explain) and
//! [`Peer::analyze`](crate::Peer::analyze). A [`Plan`] prints as `qel explain` shows it.
//!
//! ```
//! use qel_peer::{Context, Peer};
//!
//! # #[tokio::main] async fn main() -> qel_peer::Result<()> {
//! # std::env::set_current_dir("..").unwrap();
//! let context = Context::default();
//! let peer = Peer::builder().data("examples/data").open(&context).await?;
//! let plan = peer.explain(&peer.prepare("?- dc:title(Book, Title) .")?, &context).await?;
//! assert!(plan.sources.iter().any(|source| source.name == "examples/data" && source.selected));
//! # Ok(()) }
//! ```

pub use qel_mediator::explain::{
    Knowledge, Outcome, Part, Plan, Share, SourceReport, Step, Usage, Work,
};
