//! The arguments that say where the data is.

use std::path::{Path, PathBuf};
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
use crate::{Config, Peer, PeerBuilder, SourceSpec};

/// The sources that map XML records.
const RECORD_SCHEMES: [&str; 3] = ["oai+", "sru+", "xml:"];

#[derive(clap::Args)]
#[command(next_help_heading = "Sources")]
#[group(skip)]
pub(super) struct SourceArgs {
    /// A file of RDF, records or a table, a folder of them, a URL, or - for standard input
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
        config.sources = config
            .sources
            .into_iter()
            .map(|spec| self.reading.apply_to(spec, self.data.is_empty()))
            .collect();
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
        let download_dir = config.state.clone();
        let mut builder = PeerBuilder::from_config(config)?.refreshed(self.refresh);
        builder.is_served = paths == Paths::Lasting;
        for group in data.chunk_by(|_, _| paths != Paths::Apart) {
            let mut options = self.reading.options(group);
            options.state_dir.clone_from(&state_dir);
            // A query's `FROM` or a configuration file must not make qel contact a host.
            if group.iter().filter(|path| is_url(path)).all(|url| self.data.contains(url)) {
                options.download_dir.clone_from(&download_dir);
            }
            builder = builder.data(bar.watch(Data::new(options)));
        }
        Ok(builder)
    }

    pub(super) fn list_all_unread(&mut self) {
        self.reading.list_unread = true;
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
#[command(next_help_heading = "Reading data files")]
#[group(skip)]
pub(super) struct ReadingArgs {
    /// Skip bad statements and records, also those of a harvest, and report how many
    #[arg(long)]
    lenient: bool,
    /// When a file goes bad, answer from its last good data, and warn how old that is
    #[arg(long)]
    keep_last_good: bool,
    /// The files' format [default: by name and contents]
    #[arg(long, value_name = "FORMAT", value_parser = one_of(rdf::Format::ALL, rdf::Format::name))]
    data_format: Option<rdf::Format>,
    /// The files' encoding, such as windows-1251 [default: detected]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// Also read the records, tables, web pages and archives in a folder
    #[arg(long)]
    all_formats: bool,
    /// How XML records or a table's columns become properties: a mapping, or CSVW metadata
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Name every element that no mapping reads, and not only the most frequent
    #[arg(long)]
    list_unread: bool,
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
    /// `spec` with those of these arguments that a source of records takes too. `--mapping` is for
    /// the files of `--data`, unless there is `no_data`.
    fn apply_to(&self, mut spec: SourceSpec, no_data: bool) -> SourceSpec {
        if RECORD_SCHEMES.iter().any(|scheme| spec.url_starts_with(scheme)) {
            for (option, _) in [("lenient", self.lenient), ("list-unread", self.list_unread)]
                .into_iter()
                .filter(|(_, is_set)| *is_set)
            {
                spec = spec.with_option(option, true);
            }
            if let Some(Ok(path)) =
                self.mapping.as_ref().filter(|_| no_data).map(std::path::absolute)
            {
                spec = spec.with_option("mapping", path.display().to_string());
            }
        }
        spec
    }

    pub(super) fn options(&self, paths: &[PathBuf]) -> Options {
        let mut options = Options::new(paths);
        options.lenient = self.lenient;
        options.all_formats = self.all_formats;
        options.mapping.clone_from(&self.mapping);
        options.list_unread = self.list_unread;
        options.keep_last_good = self.keep_last_good;
        options.format = self.data_format;
        options.encoding.clone_from(&self.encoding);
        options.base.clone_from(&self.base);
        options.graph.clone_from(&self.graph);
        options.contexts = self.context.iter().cloned().collect();
        options.fetch_contexts = self.fetch_contexts;
        options
    }
}

pub(super) fn is_url(path: &Path) -> bool {
    path.to_str().is_some_and(|path| path.starts_with("http://") || path.starts_with("https://"))
}

fn context_file(mapping: &str) -> Result<(String, PathBuf), &'static str> {
    // A URL may hold `=`, and a file's name rarely does.
    let (url, file) = mapping.rsplit_once('=').ok_or("write the URL, then `=`, then the file")?;
    Ok((url.to_owned(), file.into()))
}
