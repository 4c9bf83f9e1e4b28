//! `qel explain`.

use super::outcome::{Failure, Outcome, print};
use super::question::QuestionArgs;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Run the query, and show the requests, rows, bytes and time of each source
    #[arg(long)]
    analyze: bool,
    /// How to write the plan
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    question: QuestionArgs,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

pub(super) async fn run(args: Args) -> Outcome {
    args.question
        .ask(async |peer, prepared, context| {
            let plan = if args.analyze {
                peer.analyze(&prepared, context).await?
            } else {
                peer.explain(&prepared, context).await?
            };
            if let Some(remainder) = &prepared.remainder {
                let cause = remainder.cause();
                super::report::warning(format!(
                    "SPARQL's own evaluator finishes this plan's rows, because of {cause}"
                ));
            }
            match args.format {
                Format::Text => print(plan),
                Format::Json => print(
                    serde_json::to_string_pretty(&plan).map_err(|e| Failure::Output(e.into()))?,
                ),
            }
        })
        .await
}
