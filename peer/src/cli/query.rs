//! `qel query`.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use futures::StreamExt;
use qel_backend::Context;
use qel_formats::results::{self, Format, Writer};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::input::one_of;
use super::outcome::{Failure, Outcome, Status};
use super::question::QuestionArgs;
use crate::{Answer, Form, Peer, Prepared};

/// Rows that a format holds back are shown when no more have come for this long.
const FLUSH_DELAY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub(super) struct Args {
    /// How to write the answer [default: table on a terminal, else tsv; for a graph, turtle or ntriples]
    #[arg(long, value_parser = one_of(Format::ALL, Format::name))]
    format: Option<Format>,
    #[command(flatten)]
    question: QuestionArgs,
}

pub(super) async fn run(mut args: Args) -> Outcome {
    args.question.query.answer_format = args.format;
    args.question.setting.check_format(args.format)?;
    let act = async |peer: &Peer, prepared, context: &Context| {
        answer(peer, &prepared, args.format, context).await
    };
    args.question.ask(act).await
}

/// Prints the answer in `format`, or else in the one that suits it and the output.
pub(super) async fn answer(
    peer: &Peer,
    prepared: &Prepared,
    format: Option<Format>,
    context: &Context,
) -> Outcome {
    let format = format.unwrap_or(match (prepared.form(), io::stdout().is_terminal()) {
        (Form::Graph, true) => Format::Turtle,
        (Form::Graph, false) => Format::NTriples,
        (_, true) => Format::Table,
        (_, false) => Format::Tsv,
    });
    let answer = peer.answer_in(prepared, format, context).await?;
    show(answer.with_hints(peer, prepared.clone()), format).await
}

/// Prints `answer` as its rows come.
pub(super) async fn show(answer: Answer, format: Format) -> Outcome {
    let mut writer = answer.writer(format, io::stdout().lock());
    if let Some((width, _)) = terminal_size::terminal_size_of(io::stdout()) {
        writer = writer.with_width(width.0.into());
    }
    write(answer, writer).await
}

/// Writes on this thread while a task of its own fetches the next rows.
async fn write(mut answer: Answer, mut writer: Writer<impl Write>) -> Outcome {
    let (sender, mut batches) = mpsc::channel(2);
    let fetcher = tokio::spawn(async move {
        while let Some(batch) = answer.next().await
            && sender.send(batch).await.is_ok()
        {}
    });
    let fetcher = AbortOnDropHandle::new(fetcher);
    loop {
        match timeout(FLUSH_DELAY, batches.recv()).await {
            Ok(Some(batch)) => writer.write(&batch?).map_err(failure)?,
            Ok(None) => break,
            Err(_) => writer.flush().map_err(failure)?,
        }
    }
    // The channel also closes when the task panics, and that is no complete answer.
    fetcher.await.map_err(|panic| Failure::Failed(panic.to_string()))?;
    writer.finish().map_err(failure)?;
    Ok(Status::Complete)
}

fn failure(error: results::Error) -> Failure {
    match error {
        results::Error::Io(error) => Failure::Output(error),
        other => Failure::Failed(other.to_string()),
    }
}
