//! Updates, from a writer straight to the peer that holds the data.

use std::time::Duration;

use libp2p::Multiaddr;
use qel_backend::{Change, Context, Error, ErrorKind, Notice, Result, WriteReport};

use crate::contact::{Contact, Target};
use crate::serve::send_rows;
use crate::wire::{Channel, Frame, Reply, Request, Sender, UpdateRequest, printable};
use crate::{Caller, Handler, Network};

/// A request to change a peer's data.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// The name of the language of `text`, such as `mel`.
    pub language: String,
    /// What to change.
    pub text: String,
    /// The receiver's source to change, if it has several that are writable.
    pub source: Option<String>,
    /// Whether the changes are only to be shown.
    pub dry_run: bool,
}

impl Update {
    /// A request to apply `text` to the receiver's one writable source.
    pub fn new(language: impl Into<String>, text: impl Into<String>) -> Self {
        Self { language: language.into(), text: text.into(), source: None, dry_run: false }
    }
}

/// What came of an [`Update`].
#[derive(Debug, Clone)]
pub enum Updated {
    /// It is stored.
    Applied(WriteReport),
    /// A dry run: these changes would be made, in this order.
    Previewed(Vec<Change>),
}

impl Network {
    /// Sends `update` to the peer at `address`, which must list this node among its writers.
    ///
    /// # Errors
    /// The peer's refusal. After a lost connection or a timeout, the update may have been applied.
    pub async fn update(
        &self,
        address: &Multiaddr,
        update: Update,
        context: &Context,
    ) -> Result<Updated> {
        let Update { language, text, source, dry_run } = update;
        let timeout_ms = context.remaining().map(Reply::millis);
        let request = Request::Update(UpdateRequest { language, source, dry_run, timeout_ms });
        let exchange = async {
            let contact = Contact::new(Target::Configured(address.clone()));
            let connection = contact.connect(&self.0).await?;
            let mut channel = connection.request(request).await?;
            let first = channel.ask(&Frame::Query(text.into_bytes())).await?;
            receive(first, channel, dry_run, context).await
        };
        context.run(exchange).await
    }
}

async fn receive(
    mut reply: Reply,
    mut channel: Channel,
    dry_run: bool,
    context: &Context,
) -> Result<Updated> {
    let (mut changes, mut report) = (Vec::new(), WriteReport::default());
    let (mut inserts, mut rows_seen) = (false, 0);
    loop {
        match reply {
            Reply::Changes { insert } => inserts = insert,
            Reply::Rows(rows) if dry_run && rows.width() == 4 => {
                rows_seen += rows.len() as u64;
                changes.push(if inserts { Change::Insert(rows) } else { Change::Delete(rows) });
            }
            Reply::Written { inserted, deleted } => {
                (report.inserted, report.deleted) = (inserted, deleted);
            }
            Reply::Notice(Notice::Warning(text)) => {
                context.notify(Notice::Warning(printable(&text, 4096)));
            }
            Reply::End { count } if count == rows_seen => break,
            _ => return Err(channel.receiver.unexpected("a reply that is not to an update")),
        }
        reply = channel.receiver.reply().await?;
    }
    Ok(if dry_run { Updated::Previewed(changes) } else { Updated::Applied(report) })
}

/// Has `handler` apply the update of `caller`, if that is a writer.
pub(crate) async fn serve(
    network: &Network,
    handler: &dyn Handler,
    caller: Caller,
    (request, text): (UpdateRequest, Vec<u8>),
    sender: &mut Sender,
) -> Result<()> {
    let (peer, UpdateRequest { language, source, dry_run, timeout_ms }) = (caller.peer, request);
    if !network.0.config().writers.contains(&peer) {
        tracing::warn!(%peer, "refused an update from a peer that is not a writer");
        let message = format!("{peer} is not among the writers of {}", network.0.id());
        return Err(Error::new(ErrorKind::Denied, message));
    }
    let text =
        String::from_utf8(text).map_err(|cause| Error::caused_by(ErrorKind::Query, &cause))?;
    let context =
        Context::default().with_timeout(timeout_ms.map_or(Duration::MAX, Duration::from_millis));
    let update = Update { language, text, source, dry_run };
    let outcome = context.run(handler.update(caller, update, &context)).await;
    let mut count = 0;
    match outcome
        .inspect_err(|error| tracing::warn!(%peer, kind = ?error.kind(), "update failed"))?
    {
        Updated::Applied(WriteReport { inserted, deleted, .. }) => {
            tracing::info!(%peer, inserted, deleted, "update applied");
            sender.reply(&Reply::Written { inserted, deleted }).await?;
        }
        Updated::Previewed(changes) => {
            for change in changes {
                count += send_change(change, sender).await?;
            }
        }
    }
    sender.notices(&context).await?;
    sender.reply(&Reply::End { count }).await
}

/// Sends `change`, and counts its statements.
pub(crate) async fn send_change(change: Change, sender: &mut Sender) -> Result<u64> {
    sender.reply(&Reply::Changes { insert: matches!(change, Change::Insert(_)) }).await?;
    let (Change::Insert(rows) | Change::Delete(rows)) = change;
    let count = rows.len() as u64;
    send_rows(rows, sender).await.map(|()| count)
}
