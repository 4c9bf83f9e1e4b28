//! Answers one query.

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use qel_backend::model::{Limits, Query, RowBatch, SourceText};
use qel_backend::{Context, Error, ErrorKind, Result};
use qel_languages::Language;

use super::Server;
use crate::wire::{QueryRequest, Reply, Scope, Sender};
use crate::{Call, Caller};

/// A larger batch is sent in parts.
const MAX_BATCH_BYTES: usize = 4 << 20;

pub(super) async fn answer(
    server: &Server,
    caller: Caller,
    ask: QueryRequest,
    text: Vec<u8>,
    sender: &mut Sender,
) -> Result<()> {
    let mut context = Context::default().with_partial_answers(ask.allow_partial).with_via(&ask.via);
    if let Some(ms) = ask.timeout_ms {
        context = context.with_timeout(Duration::from_millis(ms));
    }
    let mut running = QueryLog { caller, context, since: Instant::now(), rows: 0, outcome: None };
    let context = running.context.clone();
    let outcome = async {
        let call = call(server, caller, &ask, text).await?;
        let columns = call.query.column_names();
        let mut batches = context.run(server.handler.query(call, &context)).await?;
        sender.reply(&Reply::Columns(columns)).await?;
        while let Some(rows) = context.run(batches.try_next()).await? {
            running.rows += rows.len() as u64;
            send_rows(rows, sender).await?;
        }
        sender.notices(&context).await
    };
    let outcome = outcome.await;
    // Logged before the end is sent, after which the caller may leave at any moment.
    running.outcome = Some(outcome.clone());
    let count = running.rows;
    drop(running);
    outcome?;
    sender.reply(&Reply::End { count }).await
}

async fn call(server: &Server, caller: Caller, ask: &QueryRequest, text: Vec<u8>) -> Result<Call> {
    let shared = &server.network.0;
    let run = shared.card.as_ref().map(|card| card.borrow().run);
    if ask.run.is_some() && ask.run != run {
        return Err(Error::new(ErrorKind::Unavailable, "it has restarted since the query began"));
    }
    let (language, limits) = (ask.language.clone(), shared.config.limits);
    let query = tokio::task::spawn_blocking(move || read(language.as_deref(), &text, limits))
        .await
        .map_err(|panic| Error::caused_by(ErrorKind::Failed, &panic))??;
    let is_chosen = ask.scope == Scope::Own;
    let mediates = shared.config.hub && !is_chosen;
    Ok(Call { caller, query, network: mediates.then(|| server.network.clone()), is_chosen })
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
struct QueryLog {
    caller: Caller,
    context: Context,
    since: Instant,
    rows: u64,
    /// `None` if the caller left first.
    outcome: Option<Result<()>>,
}

impl Drop for QueryLog {
    fn drop(&mut self) {
        self.context.cancel();
        let (peer, rows, micros) =
            (self.caller.peer, self.rows, self.since.elapsed().as_micros() as u64);
        match &self.outcome {
            Some(Ok(())) => tracing::info!(%peer, rows, micros, "query answered"),
            Some(Err(error)) => {
                tracing::warn!(%peer, rows, micros, error = error.to_string(), "query failed")
            }
            None => tracing::info!(%peer, rows, micros, "query cancelled"),
        }
    }
}
