//! What `query` and `explain` share: a query, the sources to ask, and how.

use qel_backend::Context;

use super::input::{QueryArgs, RuleArgs};
use super::limits::{self, LimitArgs};
use super::outcome::{Failure, Outcome, Status};
use super::report;
use super::sources::{self, Paths, SourceArgs};
use crate::{Entailment, Mode, Peer, Prepared};

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct QuestionArgs {
    #[command(flatten)]
    pub(super) query: QueryArgs,
    #[command(flatten)]
    rules: RuleArgs,
    /// What the query sees beyond the stated triples [default: local]
    #[arg(long, value_enum)]
    entailment: Option<Entailment>,
    /// How the sources answer
    #[arg(long, value_enum, default_value_t)]
    mode: ModeArg,
    /// Add a column that names the sources of each row
    #[arg(long)]
    pub(super) provenance: bool,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum ModeArg {
    /// Together, as if all triples were in one store
    #[default]
    Union,
    /// Each alone, and the rows are merged
    Each,
}

impl QuestionArgs {
    /// Checks the query, then opens the sources, then hands both to `act`. Reports the notices last.
    pub(super) async fn ask(
        &self,
        act: impl AsyncFnOnce(&Peer, Prepared, &Context) -> Outcome,
    ) -> Outcome {
        if self.query.reads_stdin() && self.sources.reads_stdin() {
            return Err(Failure::Usage(
                "standard input can hold the query or data, not both".into(),
            ));
        }
        let mut config = self.sources.add_to(self.rules.config()?);
        config.entailment = self.entailment.unwrap_or(config.entailment);
        let mode = if self.mode == ModeArg::Each { Mode::Each } else { Mode::Union };
        let prepared = self.query.prepare(&config.preparer()?)?;
        let prepared = prepared.with_mode(mode).with_provenance(self.provenance);
        sources::require_some(&config)?;

        let context = self.limits.context();
        limits::cancel_on_ctrl_c(&context);
        let outcome = async {
            let peer = self.sources.open(config, self.paths(&context), &context).await?;
            let outcome = act(&peer, prepared, &context).await;
            peer.close_for_exit();
            outcome
        };
        let outcome = outcome.await;
        if outcome.is_err() {
            limits::wind_down(&context).await;
        }
        match (report::notices(&context), outcome) {
            (Status::Partial, Ok(_)) => Ok(Status::Partial),
            (status, Err(failure)) if failure.is_closed_pipe() => Ok(status),
            (_, outcome) => outcome,
        }
    }

    fn paths(&self, context: &Context) -> Paths {
        let tells_apart = self.provenance || self.mode == ModeArg::Each || context.allows_partial();
        if tells_apart { Paths::Apart } else { Paths::Together }
    }
}
