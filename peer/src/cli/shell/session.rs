//! What a shell remembers between queries, and how it answers one.

use std::time::Instant;

use qel_backend::Context;
use qel_formats::results::Format;
use qel_languages::Language;
use tokio_util::task::AbortOnDropHandle;

use super::complete::Vocabulary;
use super::definitions::Definitions;
use crate::cli::outcome::{Failure, Outcome, Status, print};
use crate::cli::question::SettingArgs;
use crate::cli::sources::Paths;
use crate::cli::{explain, query, report, search};
use crate::{Config, Peer, Prepared};

pub(super) struct Session {
    setting: SettingArgs,
    pub(super) config: Config,
    pub(super) peer: Peer,
    pub(super) vocabulary: Vocabulary,
    pub(super) definitions: Definitions,
    pub(super) language: Language,
    pub(super) format: Option<Format>,
    pub(super) explain: Explain,
    pub(super) shows_time: bool,
}

/// What a query prints.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Explain {
    /// Its answer
    Off,
    /// Its plan
    On,
    /// Its plan, with what each source did when it ran
    Analyze,
}

impl Session {
    pub(super) async fn open(
        setting: SettingArgs,
        language: Language,
        format: Option<Format>,
    ) -> Outcome<Self> {
        if setting.sources.reads_stdin() {
            return Err(Failure::Usage("the shell reads standard input itself".into()));
        }
        let config = setting.config()?;
        let mut definitions = Definitions::new(config.preparer()?);
        let peer = open(&setting, config.clone()).await?;
        definitions.prefixes = peer.add_prefixes(definitions.prefixes);
        Ok(Self {
            vocabulary: Vocabulary::of(&peer),
            explain: Explain::Off,
            shows_time: false,
            setting,
            config,
            peer,
            definitions,
            language,
            format,
        })
    }

    /// Opens the sources of `config` in the place of the present ones, which stay if that fails.
    pub(super) async fn reopen(&mut self, config: Config) -> Outcome {
        self.peer = open(&self.setting, config.clone()).await?;
        self.definitions.prefixes = self.peer.add_prefixes(self.definitions.prefixes.clone());
        (self.vocabulary, self.config) = (Vocabulary::of(&self.peer), config);
        Ok(Status::Complete)
    }

    /// Keeps the definitions in `text`, and answers its query if it has one.
    pub(super) async fn enter(&mut self, text: &str) -> Outcome {
        let Some(prepared) = self.definitions.enter(text, self.language)? else {
            return Ok(Status::Complete);
        };
        if !self.config.has_sources() {
            report::warning("there is no source yet: `.add` one");
        }
        let (prepared, started) = (self.setting.apply(prepared), Instant::now());
        let outcome =
            interruptible(&self.setting, async |context| self.show(&prepared, context).await).await;
        if self.shows_time {
            report::note(format_args!("time: {:.1?}", started.elapsed()));
        }
        outcome.map(|((), status)| status)
    }

    async fn show(&self, prepared: &Prepared, context: &Context) -> Outcome<()> {
        self.setting.check_format(self.format)?;
        let peer = &self.peer;
        match self.explain {
            Explain::On => print(explain::plan(peer, prepared, false, context).await?),
            Explain::Analyze => print(explain::plan(peer, prepared, true, context).await?),
            Explain::Off if self.language == Language::ERQL && self.format.is_none() => {
                search::list(peer.execute(prepared, context).await?).await
            }
            Explain::Off => query::answer(peer, prepared, self.format, context).await,
        }
        .map(drop)
    }
}

async fn open(setting: &SettingArgs, config: Config) -> Outcome<Peer> {
    let open = async |context: &Context| {
        setting.sources.open(config, setting.paths(Paths::Lasting, context), context).await
    };
    Ok(interruptible(setting, open).await?.0)
}

/// Runs `work` with a context of its own, which Ctrl-C cancels. Then reports its notices.
async fn interruptible<T>(
    setting: &SettingArgs,
    work: impl AsyncFnOnce(&Context) -> Outcome<T>,
) -> Outcome<(T, Status)> {
    let context = setting.deadline.context();
    let watched = context.clone();
    // The first poll installs the handler, which must not happen later, while the editor has its own.
    let mut ctrl_c = Box::pin(futures::future::maybe_done(tokio::signal::ctrl_c()));
    let _ = futures::poll!(&mut ctrl_c);
    let _watcher = AbortOnDropHandle::new(tokio::spawn(async move {
        ctrl_c.as_mut().await;
        if let Some(Ok(())) = ctrl_c.as_mut().take_output() {
            watched.cancel();
        }
    }));
    let outcome = work(&context).await;
    let status = report::notices(&context);
    if outcome.is_err() {
        context.cancel();
    }
    Ok((outcome?, status))
}
