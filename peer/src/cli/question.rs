//! What `query`, `search`, `explain` and `shell` share: a query, the sources to ask, and how.

use std::collections::BTreeSet;

use qel_backend::Context;
use qel_formats::results::Format;
use qel_model::{Literal, Predicate, Query};

use super::input::{QueryArgs, RuleArgs};
use super::limits::{self, DeadlineArgs};
use super::outcome::{Failure, Outcome, Status};
use super::report;
use super::sources::{self, Paths, SourceArgs};
use crate::{Config, Entailment, Mode, Peer, Prepared, Preparer};

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct QuestionArgs {
    #[command(flatten)]
    pub(super) query: QueryArgs,
    #[command(flatten)]
    pub(super) setting: SettingArgs,
}

/// The arguments other than the query: rules, sources, entailment and deadline.
#[derive(clap::Args)]
#[group(skip)]
pub(super) struct SettingArgs {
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
    provenance: bool,
    #[command(flatten)]
    pub(super) sources: SourceArgs,
    #[command(flatten)]
    pub(super) deadline: DeadlineArgs,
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
    /// [Asks](SettingArgs::ask) the query, with the files after its `FROM` as further data.
    pub(super) async fn ask(
        &self,
        act: impl AsyncFnOnce(&Peer, Prepared, &Context) -> Outcome,
    ) -> Outcome {
        if self.query.reads_stdin() && self.setting.sources.reads_stdin() {
            return Err(Failure::Usage(
                "standard input can hold the query or data, not both".into(),
            ));
        }
        let prepare = |preparer: &Preparer, config: &mut Config| {
            let mut prepared = self.query.prepare(preparer)?;
            for document in prepared.take_documents() {
                let path = self.query.document(&document)?;
                config.data.extend((!config.data.contains(&path)).then_some(path));
            }
            Ok(prepared)
        };
        self.setting.ask(prepare, act).await
    }
}

impl SettingArgs {
    /// The configuration file, if any, with these arguments added.
    pub(super) fn config(&self) -> Outcome<Config> {
        let mut config = self.sources.add_to(self.rules.config()?);
        config.entailment = self.entailment.unwrap_or(config.entailment);
        Ok(config)
    }

    /// Refuses a format that has no place for what these arguments add.
    pub(super) fn check_format(&self, format: Option<Format>) -> Outcome<()> {
        match format.filter(|it| self.provenance && (it.is_graph() || *it == Format::Rssdb)) {
            Some(format) => Err(Failure::Usage(format!(
                "{format} has no column for --provenance: choose a format of rows"
            ))),
            None => Ok(()),
        }
    }

    /// `prepared`, to be answered in the way that these arguments say.
    pub(super) fn apply(&self, prepared: Prepared) -> Prepared {
        let mode = if self.mode == ModeArg::Each { Mode::Each } else { Mode::Union };
        prepared.with_mode(mode).with_provenance(self.provenance)
    }

    /// Checks the query, then opens the sources, then hands both to `act`. Reports the notices last.
    pub(super) async fn ask(
        &self,
        prepare: impl FnOnce(&Preparer, &mut Config) -> Outcome<Prepared>,
        act: impl AsyncFnOnce(&Peer, Prepared, &Context) -> Outcome,
    ) -> Outcome {
        let mut config = self.config()?;
        let prepared = self.apply(prepare(&config.preparer()?, &mut config)?);
        if !needs_no_source(&prepared.query) {
            sources::require_some(&config)?;
        }

        let context = self.deadline.context();
        limits::cancel_on_ctrl_c(&context);
        let outcome = async {
            let peer =
                self.sources.open(config, self.paths(Paths::Together, &context), &context).await?;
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

    /// `usual`, unless these arguments tell the sources apart.
    pub(super) fn paths(&self, usual: Paths, context: &Context) -> Paths {
        let tells_apart = self.provenance || self.mode == ModeArg::Each || context.allows_partial();
        if tells_apart { Paths::Apart } else { usual }
    }
}

/// Whether the query states facts for each property that it reads, and so needs no source.
fn needs_no_source(query: &Query) -> bool {
    let facts = query.rules.iter().filter(|rule| rule.body.is_empty());
    let stated: BTreeSet<_> = facts.map(|fact| &fact.predicate).collect();
    let mut called = query.bodies().flatten().flat_map(Literal::atoms).map(|atom| &atom.predicate);
    !stated.is_empty() && called.all(|it| matches!(it, Predicate::Name(_)) || stated.contains(it))
}
