//! Data files: as a source of their own, or loaded into a store.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use futures::{StreamExt, TryStreamExt};
use qel_backend::{BatchSender, Change, Context, ErrorKind, Notice, WriteReport, blocking_stream};
use qel_backend_files::{Files, Options, read_error};
use qel_formats::rdf::{self, Progress};
use qel_model::{EncodedTerm, QuadSink, RowBatch};

use crate::open::{Member, Pending, in_source};
use crate::{Peer, Result};

/// Data files and folders, and how to read them. A path converts into one.
#[derive(Clone)]
pub struct Data {
    options: Options,
    progress: Arc<dyn Fn(Progress) + Send + Sync>,
}

/// What [`Peer::load`] did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loaded {
    /// The statements in the files.
    pub statements: u64,
    /// How many of them were new, if the store tells.
    pub inserted: Option<u64>,
}

impl Data {
    /// The files that `options` name.
    pub fn new(options: Options) -> Self {
        Self { options, progress: Arc::new(|_| {}) }
    }

    /// Tells `progress` how far reading has come, from any thread.
    #[must_use]
    pub fn with_progress(mut self, progress: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.progress = Arc::new(progress);
        self
    }

    async fn open(self, context: Context) -> Result<Member> {
        let progress = move |so_far| (self.progress)(so_far);
        let files = Files::open_with_progress(self.options, progress, &context).await?;
        let prefixes = files.report().prefixes.clone();
        // The backend repeats its warnings with each answer, but a query may never reach it.
        notify(&context, files.report());
        Ok(Member { prefixes, in_memory: true, is_local: true, ..Member::new(Arc::new(files)) })
    }

    /// Reads the statements and sends them on, in rows of four.
    fn send(&self, sender: &BatchSender) -> qel_backend::Result<rdf::Report> {
        let context = sender.context();
        let limits = self.options.limits.or(*context.limits());
        let interrupt = || context.check().is_err();
        let mut options = self.options.clone();
        options.download(context)?;
        let reader = options
            .reader()?
            .with_limits(limits)
            .with_progress(&*self.progress)
            .with_interrupt(&interrupt);
        let new_sink = || Forwarder { sender, rows: RowBatch::new(4), sent: Ok(()) };
        let (sinks, report) = options
            .inputs()
            .and_then(|inputs| reader.read(&inputs, new_sink))
            .map_err(|error| read_error(error, context))?;
        for sink in sinks {
            sink.sent?;
            sender.send(sink.rows)?;
        }
        Ok(report)
    }
}

impl<Path: Into<PathBuf>> From<Path> for Data {
    fn from(path: Path) -> Self {
        Self::new(Options::new([path]))
    }
}

impl From<Data> for Pending {
    fn from(data: Data) -> Self {
        let mut pending = Self::new(data.options.name(), move |context| data.clone().open(context));
        pending.is_files = true;
        pending
    }
}

impl Peer {
    /// Streams `data` into the source called `name`: all of it or, after any error, none.
    pub async fn load(
        &self,
        name: &str,
        data: impl Into<Data>,
        context: &Context,
    ) -> Result<Loaded> {
        let (data, outcome) = (data.into(), Arc::new(OnceLock::new()));
        let read = Arc::clone(&outcome);
        let rows = blocking_stream(&self.limited(context), move |sender| {
            read.get_or_init(|| data.send(sender)).as_ref().map(drop).map_err(Clone::clone)
        });
        let written = self.write(name, rows.map_ok(Change::Insert).boxed(), context).await;
        match (outcome.get(), written) {
            (Some(Ok(report)), Ok(WriteReport { inserted, .. })) => {
                notify(context, report);
                Ok(Loaded { statements: report.statements, inserted })
            }
            // A fault in a file is not the store's.
            (Some(Err(error)), _) if error.kind() != ErrorKind::Cancelled => {
                Err(error.clone().into())
            }
            (_, Err(error)) => Err(error),
            (_, Ok(_)) => {
                let cause = "the store ended the write before the files' last statement";
                Err(in_source(name, qel_backend::Error::new(ErrorKind::Truncated, cause)).into())
            }
        }
    }
}

fn notify(context: &Context, report: &rdf::Report) {
    for warning in &report.warnings {
        context.notify(Notice::Warning(warning.clone()));
    }
}

/// Sends statements on as they fill a batch.
struct Forwarder<'a> {
    sender: &'a BatchSender,
    rows: RowBatch,
    sent: qel_backend::Result<()>,
}

impl QuadSink for Forwarder<'_> {
    fn push(&mut self, quad: [EncodedTerm<'_>; 4]) {
        if self.sent.is_ok() {
            self.rows.push(quad.map(Some));
            if self.rows.is_full() {
                self.sent = self.sender.send(self.rows.take());
            }
        }
    }
}
