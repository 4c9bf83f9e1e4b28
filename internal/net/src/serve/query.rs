//! Answers one query.

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use libp2p::PeerId;
use qel_backend::model::{Limits, Query, RowBatch, SourceText};
use qel_backend::{Context, Error, ErrorKind, Result};
use qel_languages::Language;

use super::Server;
use crate::network::Shared;
use crate::signed::Authorship;
use crate::wire::{QueryRequest, Reply, Scope, Sender};
use crate::{Asker, Call, Caller};

/// A larger batch is sent in parts.
const MAX_BATCH_BYTES: usize = 4 << 20;

pub(super) async fn answer(
    server: &Server,
    caller: Caller,
    request: QueryRequest,
    text: Vec<u8>,
    sender: &mut Sender,
) -> Result<()> {
    let mut context =
        Context::default().with_partial_answers(request.allow_partial).with_via(&request.via);
    if let Some(ms) = request.timeout_ms {
        context = context.with_timeout(Duration::from_millis(ms));
    }
    let mut log = QueryLog {
        node: &server.network.0,
        asker: None,
        caller,
        context,
        since: Instant::now(),
        rows: 0,
        outcome: None,
    };
    let context = log.context.clone();
    let outcome = async {
        let handler = server.handler_for(request.run)?;
        let shared = &server.network.0;
        // Otherwise a signature decides nothing, and a wrong clock should fail no query.
        let needs_asker = shared.roster.is_some() || handler.needs_asker();
        let receiver = sender.connection().local().id;
        let asker =
            needs_asker.then(|| asker(shared, &request, &text, receiver)).transpose()?.flatten();
        log.asker = asker.as_ref().map(|asker| asker.id);
        let call = call(server, (caller, asker), &request, text).await?;
        let columns = call.query.column_names();
        let mut batches = context.run(handler.query(call, &context)).await?;
        sender.reply(&Reply::Columns(columns)).await?;
        while let Some(rows) = context.run(batches.try_next()).await? {
            log.rows += rows.len() as u64;
            send_rows(rows, sender).await?;
        }
        sender.notices(&context).await
    };
    let outcome = outcome.await;
    // Logged before the end is sent, after which the caller may leave at any moment.
    log.outcome = Some(outcome.clone());
    let count = log.rows;
    drop(log);
    outcome?;
    sender.reply(&Reply::End { count }).await
}

/// Who has signed the query, which is addressed to `receiver`. In a named network, a member must have.
fn asker(
    node: &Shared,
    request: &QueryRequest,
    text: &[u8],
    receiver: PeerId,
) -> Result<Option<Asker>> {
    let roster = node.roster();
    let Some(signature) = &request.signature else {
        let Some(roster) = roster else { return Ok(None) };
        let message = format!(
            "the network `{}` takes only signed queries: ask with a newer qel",
            roster.name()
        );
        return Err(Error::new(ErrorKind::Denied, message));
    };
    let id = Authorship::author(signature, text, receiver)?;
    if roster.as_ref().is_some_and(|roster| !roster.admits(id)) {
        return Err(node.refusal(id));
    }
    let member = roster.as_ref().and_then(|roster| roster.member(id));
    let (name, groups) = member.map(|member| (member.name.clone(), member.groups.clone())).unzip();
    Ok(Some(Asker { id, name, groups: groups.unwrap_or_default() }))
}

async fn call(
    server: &Server,
    (caller, asker): (Caller, Option<Asker>),
    request: &QueryRequest,
    text: Vec<u8>,
) -> Result<Call> {
    let (shared, is_chosen) = (&server.network.0, request.scope == Scope::Own);
    let mediates = shared.config().hub && !is_chosen;
    if mediates && shared.roster.is_some() {
        return Err(Error::unsupported("in a named network, each asker plans its own queries"));
    }
    let (language, limits) = (request.language.clone(), shared.config().limits);
    let query = tokio::task::spawn_blocking(move || read(language.as_deref(), &text, limits))
        .await
        .map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))??;
    let network = mediates.then(|| server.network.clone());
    Ok(Call { caller, asker, query, network, is_chosen, can_plan: request.signature.is_some() })
}

/// Parses and checks a query. No language here can make this peer open a file or a URL.
fn read(language: Option<&str>, text: &[u8], limits: Limits) -> Result<Query> {
    let wrong = |cause: &dyn std::fmt::Display| Error::new(ErrorKind::Query, cause.to_string());
    let query = match language {
        None => serde_json::from_slice(text).map_err(|cause| wrong(&cause))?,
        Some(name @ ("qel" | "qel-xml")) => {
            let language: Language = name.parse().map_err(|cause| wrong(&cause))?;
            let text = std::str::from_utf8(text).map_err(|cause| wrong(&cause))?;
            language
                .parse(&SourceText::new("query", text).within(limits))
                .map_err(|cause| wrong(&cause))?
        }
        Some(_) => return Err(Error::unsupported("the languages here are `qel` and `qel-xml`")),
    };
    qel_rules::check_within(&query, &limits).map_err(|causes| {
        wrong(&causes.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))
    })?;
    Ok(qel_rules::normalize(&query))
}

pub(crate) async fn send_rows(rows: RowBatch, sender: &mut Sender) -> Result<()> {
    if rows.byte_len() <= MAX_BATCH_BYTES && rows.len() <= 1 << 16 {
        return sender.reply(&Reply::Rows(rows)).await;
    }
    let mut part = RowBatch::new(rows.width());
    for row in rows.rows() {
        part.push(row.cells());
        if part.is_full() {
            sender.reply(&Reply::Rows(part.take())).await?;
        }
    }
    sender.reply(&Reply::Rows(part)).await
}

/// On drop, cancels the query and logs one line, however it ended.
struct QueryLog<'a> {
    node: &'a Shared,
    asker: Option<PeerId>,
    caller: Caller,
    context: Context,
    since: Instant,
    rows: u64,
    /// `None` if the caller left first.
    outcome: Option<Result<()>>,
}

impl Drop for QueryLog<'_> {
    fn drop(&mut self) {
        self.context.cancel();
        let (peer, rows, micros) =
            (self.caller.peer, self.rows, self.since.elapsed().as_micros() as u64);
        let (asker, counters) = (self.asker.map(tracing::field::display), &self.node.counters);
        match &self.outcome {
            Some(Ok(())) => {
                counters.answered.increment();
                tracing::info!(%peer, asker, rows, micros, "query answered");
            }
            Some(Err(error)) => {
                counters.failed.increment();
                tracing::warn!(%peer, asker, rows, micros, error = error.to_string(), "query failed");
            }
            None => {
                counters.cancelled.increment();
                tracing::info!(%peer, asker, rows, micros, "query cancelled");
            }
        }
    }
}
