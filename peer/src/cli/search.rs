//! `qel search`.

use std::io;

use futures::StreamExt;
use qel_formats::results::Format;
use qel_languages::erql::{self, Listing};
use qel_model::SourceText;

use super::input::one_of;
use super::outcome::{Failure, Outcome, Status};
use super::query;
use super::question::SettingArgs;
use crate::{Answer, Config, Preparer};

const EXAMPLES: &str = "\
Examples:
  qel search pablo picasso          both words, near each other
  qel search '\"oil on canvas\"'      a phrase, in literals only
  qel search 'museum -rodin'        one word, but not near the other
  qel search '[res(pic*so)]'        in IRIs only, and nothing around the hits
  qel search '~picasso'             two steps around each hit
  qel search '<pablo; art.ttl; 1>'  in one source only";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// What to look for, in eRQL
    #[arg(required = true)]
    words: Vec<String>,
    /// Tell capital letters from small ones
    #[arg(long)]
    case_sensitive: bool,
    /// Write the answer as rows [default: each hit, with the triples around it indented]
    #[arg(long, value_parser = one_of(Format::ALL, Format::name))]
    format: Option<Format>,
    #[command(flatten)]
    setting: SettingArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    args.setting.check_format(args.format)?;
    let text = SourceText::new("<words>", args.words.join(" "));
    let parse = if args.case_sensitive { erql::parse_case_sensitive } else { erql::parse_query };
    let prepare = |preparer: &Preparer, _: &mut Config| {
        Ok(preparer.prepare_query(parse(&text.within(preparer.limits))?)?)
    };
    args.setting
        .ask(prepare, async |peer, prepared, context| match args.format {
            Some(_) => query::answer(peer, &prepared, args.format, context).await,
            None => list(peer.execute(&prepared, context).await?).await,
        })
        .await
}

/// Prints the answer to a search for people to read.
pub(super) async fn list(mut answer: Answer) -> Outcome {
    let mut listing = Listing::new(io::stdout(), answer.prefixes().clone());
    while let Some(batch) = answer.next().await {
        listing.write(&batch?).map_err(Failure::Output)?;
    }
    listing.finish().map_err(Failure::Output)?;
    Ok(Status::Complete)
}
