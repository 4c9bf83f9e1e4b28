//! `qel check`.

use qel_model::Feature;

use super::capabilities;
use super::input::{QueryArgs, RuleArgs};
use super::outcome::{Outcome, print};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    query: QueryArgs,
    #[command(flatten)]
    rules: RuleArgs,
}

pub(super) fn run(args: &Args) -> Outcome {
    let needs = args.query.prepare(&args.rules.preparer()?)?.needs();
    // Level 0 is for backends. As a query, one pattern is a conjunction of one.
    let level = u8::from(needs.level).max(1);
    let aggregates = if needs.has(Feature::Aggregates) { "-A" } else { "" };
    print(format!(
        "level {level}{aggregates}\n\nA backend takes it whole with\n{}",
        capabilities::describe(&needs)
    ))
}
