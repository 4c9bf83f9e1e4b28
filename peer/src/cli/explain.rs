//! `qel explain`.

use qel_backend::Context;

use super::outcome::{Failure, Layout, Outcome, print};
use super::question::QuestionArgs;
use crate::plan::Plan;
use crate::{Peer, Prepared};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Run the query, and show the real rows and time of each operator, and the cost of each source
    #[arg(long)]
    analyze: bool,
    /// How to write the plan
    #[arg(long, value_enum, default_value_t)]
    format: Layout,
    #[command(flatten)]
    question: QuestionArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    args.question
        .ask(async |peer, prepared, context| {
            let plan = plan(peer, &prepared, args.analyze, context).await?;
            match args.format {
                Layout::Text => print(plan),
                Layout::Json => print(
                    serde_json::to_string_pretty(&plan).map_err(|e| Failure::Output(e.into()))?,
                ),
            }
        })
        .await
}

/// The plan of `prepared`, after running it if `analyze` is set.
pub(super) async fn plan(
    peer: &Peer,
    prepared: &Prepared,
    analyze: bool,
    context: &Context,
) -> Outcome<Plan> {
    Ok(if analyze {
        peer.analyze(prepared, context).await?
    } else {
        peer.explain(prepared, context).await?
    })
}
