//! `qel translate`.

use super::input::{QueryArgs, RuleArgs, one_of};
use super::outcome::{Outcome, print};
use crate::Target;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    query: QueryArgs,
    /// The language to write
    #[arg(long, value_name = "TARGET", value_parser = one_of(&Target::all(), Target::name))]
    to: Target,
    #[command(flatten)]
    rules: RuleArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    print(args.to.translate(&args.query.prepare(&args.rules.preparer()?)?)?)
}
