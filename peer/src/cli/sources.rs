//! The arguments that say where the data is.

use std::path::PathBuf;
use std::time::Duration;

use directories::ProjectDirs;
use qel_backend::Context;
use qel_backend_files::Options;
use qel_formats::rdf;

use super::input::{is_stdin, one_of};
use super::outcome::{Failure, Outcome};
use super::progress::Bar;
use crate::choice::is_database_path;
use crate::config::units::duration;
use crate::files::Data;
use crate::{Config, Peer, PeerBuilder};

#[derive(clap::Args)]
#[command(next_help_heading = "Sources")]
#[group(skip)]
pub(super) struct SourceArgs {
    /// An RDF file, a folder of them, or - for standard input
    #[arg(long, value_name = "PATH")]
    data: Vec<PathBuf>,
    /// A store, such as sqlite:PATH, postgres://... or sparql+https://...
    #[arg(long, value_name = "URL")]
    source: Vec<String>,
    #[cfg(feature = "network")]
    #[command(flatten)]
    join: super::network::JoinArgs,
    #[command(flatten)]
    pub(super) state: StateArgs,
    /// Ask the sources again what they hold, instead of trusting their cached summaries
    #[arg(long)]
    refresh: bool,
    /// How long to trust the summary of a source that cannot tell whether it has changed
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    summary_lifetime: Option<Duration>,
    #[command(flatten)]
    reading: ReadingArgs,
}

/// Whether several `--data` paths are one source or one each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Paths {
    /// One store for all, which is faster, and gives the same rows.
    Together,
    /// One store for all, whose index is kept for the next start of the server.
    Lasting,
    /// For a command that tells sources apart.
    Apart,
}

impl SourceArgs {
    /// `config`, with these arguments added.
    pub(super) fn add_to(&self, mut config: Config) -> Config {
        for path in &self.data {
            if !config.data.contains(path) {
                config.data.push(path.clone());
            }
        }
        config.sources.extend(self.source.iter().map(Into::into));
        config.summary_lifetime = self.summary_lifetime.or(config.summary_lifetime);
        #[cfg(feature = "network")]
        self.join.add_to(&mut config);
        self.state.add_to(config)
    }

    /// Opens the sources of a configuration that came from [`add_to`](Self::add_to).
    pub(super) async fn open(
        &self,
        config: Config,
        paths: Paths,
        context: &Context,
    ) -> Outcome<Peer> {
        let bar = Bar::default();
        Ok(self.builder(config, paths, &bar)?.open(&bar.listen(context)).await?)
    }

    /// The builder behind [`open`](Self::open). `bar` shows how far the files have been read.
    pub(super) fn builder(
        &self,
        mut config: Config,
        paths: Paths,
        bar: &Bar,
    ) -> Outcome<PeerBuilder> {
        let data = std::mem::take(&mut config.data);
        let is_database =
            |path: &&PathBuf| is_database_path(&path.to_string_lossy()) && !path.is_dir();
        if let Some(path) = data.iter().find(is_database) {
            let path = path.display();
            return Err(Failure::Usage(format!(
                "{path} is a database: give it as --source sqlite:{path}"
            )));
        }
        // A one-off query leaves no index behind, unless it was told where to keep things.
        let state_dir =
            config.state.clone().filter(|_| paths == Paths::Lasting || self.state.state.is_some());
        let mut builder = PeerBuilder::from_config(config)?.refreshed(self.refresh);
        builder.is_served = paths == Paths::Lasting;
        for group in data.chunk_by(|_, _| paths != Paths::Apart) {
            let mut options = self.reading.options(group);
            options.state_dir.clone_from(&state_dir);
            builder = builder.data(bar.watch(Data::new(options)));
        }
        Ok(builder)
    }

    pub(super) fn reads_stdin(&self) -> bool {
        self.data.iter().any(|path| is_stdin(path))
    }
}

/// Refuses a configuration without a source, whose every answer would be empty.
pub(super) fn require_some(config: &Config) -> Outcome<()> {
    if !config.has_sources() {
        return Err(Failure::Usage(
            "no source: give --data PATH, --source URL, --join MULTIADDR or --config FILE".into(),
        ));
    }
    Ok(())
}

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct StateArgs {
    /// The folder for the identity and caches [default: the platform's data folder]
    #[arg(long, value_name = "DIR", env = "QEL_STATE", hide_env_values = true)]
    pub(super) state: Option<PathBuf>,
}

impl StateArgs {
    pub(super) fn add_to(&self, mut config: Config) -> Config {
        let platform = || Some(ProjectDirs::from("", "", "qel")?.data_local_dir().to_owned());
        config.state = self.state.clone().or(config.state).or_else(platform);
        config
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading RDF files")]
#[group(skip)]
pub(super) struct ReadingArgs {
    /// Skip bad statements, and report how many
    #[arg(long)]
    lenient: bool,
    /// The files' format [default: by name and contents]
    #[arg(long, value_name = "FORMAT", value_parser = one_of(rdf::Format::ALL, rdf::Format::name))]
    data_format: Option<rdf::Format>,
    /// The files' encoding, such as windows-1251 [default: detected]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// What relative IRIs start from [default: each file's own IRI]
    #[arg(long, value_name = "IRI")]
    base: Option<String>,
    /// The source of statements outside named graphs [default: each file's own IRI]
    #[arg(long, value_name = "IRI")]
    graph: Option<String>,
    /// Read the JSON-LD context URL from FILE
    #[arg(long, value_name = "URL=FILE", value_parser = context_file)]
    context: Vec<(String, PathBuf)>,
    /// Fetch the JSON-LD contexts that have no --context
    #[arg(long)]
    fetch_contexts: bool,
}

impl ReadingArgs {
    pub(super) fn options(&self, paths: &[PathBuf]) -> Options {
        let mut options = Options::new(paths);
        options.lenient = self.lenient;
        options.format = self.data_format;
        options.encoding.clone_from(&self.encoding);
        options.base.clone_from(&self.base);
        options.graph.clone_from(&self.graph);
        options.contexts = self.context.iter().cloned().collect();
        options.fetch_contexts = self.fetch_contexts;
        options
    }
}

fn context_file(mapping: &str) -> Result<(String, PathBuf), &'static str> {
    // A URL may hold `=`, and a file's name rarely does.
    let (url, file) = mapping.rsplit_once('=').ok_or("write the URL, then `=`, then the file")?;
    Ok((url.to_owned(), file.into()))
}
