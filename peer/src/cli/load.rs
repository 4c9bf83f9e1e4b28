//! `qel load`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::HumanCount;
use qel_backend::Context;
use qel_backend_files::read_error;
use qel_formats::rdf;

use super::input::read_config;
use super::outcome::{Failure, Outcome};
use super::progress::Bar;
use super::sources::{ReadingArgs, StateArgs, is_url};
use super::{limits, report};
use crate::{Config, Peer, PeerBuilder, SourceSpec};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Files of RDF, records or tables, folders of them, URLs, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    store: StoreArgs,
    /// Give up after this long, such as 30s or 5m
    #[arg(long, value_name = "DURATION", value_parser = crate::config::units::duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub(super) async fn run(args: Args) -> Outcome {
    let started = Instant::now();
    let context = Context::default().with_timeout(args.timeout.unwrap_or(Duration::MAX));
    // Opening may create the store, which a mistyped file name should not.
    let (urls, paths): (Vec<_>, Vec<_>) = args.files.iter().partition(|path| is_url(path));
    let inputs = rdf::Input::find(paths).map_err(|error| read_error(error, &context))?;
    let mut options = args.reading.options(&args.files);
    if urls.is_empty()
        && inputs.iter().all(|input| input.is_read_on_request() && !options.all_formats)
    {
        let hint = if inputs.is_empty() { "" } else { "; `--all-formats` loads the other files" };
        return Err(Failure::Usage(format!("there is no RDF file to load{hint}")));
    }
    options.download_dir = args.store.config()?.state;
    limits::cancel_on_ctrl_c(&context);
    let (peer, name) = args.store.open(&context).await?;

    let bar = Bar::default();
    let loaded = peer.load(&name, bar.watch(crate::files::Data::new(options)), &context).await;
    drop((bar, peer));
    if loaded.is_err() {
        limits::wind_down(&context).await;
    }
    let (loaded, status) = (loaded?, report::notices(&context));
    let new = loaded.inserted.map(|new| format!(" ({} new)", HumanCount(new))).unwrap_or_default();
    let (count, seconds) = (HumanCount(loaded.statements), started.elapsed().as_secs_f64());
    let plural = if loaded.statements == 1 { "" } else { "s" };
    let time = if seconds < 10.0 { String::new() } else { format!(" in {seconds:.0} s") };
    report::note(format_args!("Loaded {count} statement{plural}{new} into {name}{time}"));
    Ok(status)
}

/// The one store that a command writes to.
#[derive(clap::Args)]
#[group(skip)]
pub(super) struct StoreArgs {
    /// The store, such as sqlite:PATH or postgres://..., or the name of a source in --config
    #[arg(long, value_name = "URL")]
    source: String,
    /// A peer.toml in which --source names a writable source
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    state: StateArgs,
    #[command(flatten)]
    limits: limits::LimitArgs,
}

impl StoreArgs {
    /// The configuration file, if any, with these arguments added.
    pub(super) fn config(&self) -> Outcome<Config> {
        Ok(self.limits.add_to(self.state.add_to(read_config(self.config.as_deref())?)))
    }

    /// A peer of this store alone, and the store's name in it.
    pub(super) async fn open(&self, context: &Context) -> Outcome<(Peer, String)> {
        self.open_for(true, context).await
    }

    /// Like [`open`](Self::open), but it neither creates the store nor can change it.
    pub(super) async fn open_to_read(&self, context: &Context) -> Outcome<(Peer, String)> {
        self.open_for(false, context).await
    }

    /// The peer that `--source` names, if it is a multiaddress.
    #[cfg(feature = "network")]
    pub(super) fn remote(&self) -> Outcome<Option<super::network::RemoteStore>> {
        if !["/ip4/", "/ip6/", "/dns/", "/dns4/", "/dns6/"]
            .iter()
            .any(|it| self.source.starts_with(it))
        {
            return Ok(None);
        }
        let config = self.config()?;
        super::network::RemoteStore::new(&self.source, config.state.as_deref()).map(Some)
    }

    async fn open_for(&self, writing: bool, context: &Context) -> Outcome<(Peer, String)> {
        let config = self.config()?;
        let mut spec = match &self.config {
            Some(path) => self.named_in(&config, path)?,
            None => SourceSpec::new(&self.source),
        };
        spec.writable = writing;
        let name = spec.name();
        let builder = config.state.into_iter().fold(Peer::builder(), PeerBuilder::state_dir);
        Ok((builder.limits(config.limits).source(spec).open(context).await?, name))
    }

    fn named_in(&self, config: &Config, path: &Path) -> Outcome<SourceSpec> {
        let found = config.sources.iter().find(|spec| spec.name() == self.source);
        match found {
            Some(spec) if spec.writable => Ok(spec.clone()),
            Some(spec) => Err(spec.error(None, "it is read-only; add `writable = true`").into()),
            None => {
                let names: Vec<_> = config.sources.iter().map(SourceSpec::name).collect();
                let (path, names) = (path.display(), names.join(", "));
                Err(Failure::Usage(format!("--source must name a source of {path}: {names}")))
            }
        }
    }
}
