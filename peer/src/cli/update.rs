//! `qel update`.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::HumanCount;
use qel_backend::{Context, WriteReport};

use super::input::read_text;
use super::load::StoreArgs;
use super::outcome::{Outcome, Status, print};
use super::{limits, report};
use crate::{Patch, Update, UpdateLanguage};

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("update").required(true).args(["file", "text"])))]
pub(super) struct Args {
    /// The update's file, or - for standard input
    file: Option<PathBuf>,
    /// The update itself
    #[arg(short = 'e', long = "eval", value_name = "TEXT", allow_hyphen_values = true)]
    text: Option<String>,
    /// The update's language [default: sparql for a .ru file, else mel]
    #[arg(long, value_name = "LANGUAGE")]
    lang: Option<UpdateLanguage>,
    #[command(flatten)]
    store: StoreArgs,
    /// Show the statements that would be deleted (D) and added (A), and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Give up after this long, such as 30s or 5m
    #[arg(long, value_name = "DURATION", value_parser = crate::config::units::duration)]
    timeout: Option<Duration>,
}

pub(super) async fn run(args: Args) -> Outcome {
    let context = Context::default().with_timeout(args.timeout.unwrap_or(Duration::MAX));
    let input = read_text(args.file.as_deref(), args.text.as_deref(), "<update>")?;
    let input = input.within(args.store.config()?.limits);
    let language = args.lang.unwrap_or_else(|| UpdateLanguage::of(&input));
    let update = Update::parse(language, input.clone())?;
    update.warnings().iter().for_each(report::warning_in);
    limits::cancel_on_ctrl_c(&context);

    #[cfg(feature = "network")]
    if let Some(peer) = args.store.remote()? {
        let mut request = qel_net::Update::new(language.name(), input.text.text());
        request.dry_run = args.dry_run;
        return match peer.send(request, &context).await? {
            qel_net::Updated::Applied(written) => Ok(report_counts(written, "the peer", &context)),
            qel_net::Updated::Previewed(changes) => show(&Patch { changes }, &context),
        };
    }
    if args.dry_run {
        let (peer, name) = args.store.open_to_read(&context).await?;
        return show(&peer.preview(&name, &update, &context).await?, &context);
    }
    let (peer, name) = args.store.open(&context).await?;
    let written = peer.update(&name, &update, &context).await;
    if written.is_err() {
        drop(peer);
        limits::wind_down(&context).await;
    }
    Ok(report_counts(written?, &name, &context))
}

fn show(patch: &Patch, context: &Context) -> Outcome {
    if patch.changes().is_empty() {
        report::note("Nothing would change");
    } else {
        print(patch)?;
    }
    Ok(report::notices(context))
}

fn report_counts(written: WriteReport, store: &str, context: &Context) -> Status {
    let status = report::notices(context);
    let counts = written.deleted.zip(written.inserted).map(|(deleted, inserted)| {
        format!(": {} deleted, {} inserted", HumanCount(deleted), HumanCount(inserted))
    });
    report::note(format_args!("Updated {store}{}", counts.unwrap_or_default()));
    status
}
