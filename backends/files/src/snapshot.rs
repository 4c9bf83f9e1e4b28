//! The files' contents in memory, kept in step with the files.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use qel_backend::{Context, Error, ErrorKind, Notice, Result};
use qel_engine::{Store, StoreBuilder};
use qel_formats::rdf::{Input, Progress, Report};
use qel_model::Summary;

use crate::index::Index;
use crate::{Options, read_error};

/// The time between two polls of the files, as a multiple of the time that one takes. One file is
/// polled before nearly every query, and a folder of thousands costs a small share of one core.
const POLL_INTERVAL_FACTOR: u32 = 20;

/// Looking at more files is left to a thread that may block.
const MOST_FILES_POLLED_IN_PLACE: usize = 32;

/// The files as they were at one time.
pub(crate) struct Snapshot {
    pub(crate) store: Arc<Store>,
    pub(crate) report: Report,
    summary: OnceLock<Summary>,
}

impl Snapshot {
    pub(crate) fn summary(&self) -> &Summary {
        self.summary.get_or_init(|| self.store.summary())
    }

    fn with_warnings_for(self: Arc<Self>, context: &Context) -> Arc<Self> {
        for warning in &self.report.warnings {
            context.notify(Notice::Warning(warning.clone()));
        }
        self
    }

    fn load(
        options: &Options,
        inputs: &[Input],
        progress: &(dyn Fn(Progress) + Sync),
        context: &Context,
    ) -> Result<Arc<Self>> {
        let parse = || Self::parse(options, inputs, progress, context);
        let (store, report) = match Index::of(options, inputs) {
            None => parse()?,
            Some(index) => match index.read() {
                Ok(Some(indexed)) => indexed,
                unread => {
                    let (store, mut report) = parse()?;
                    let failures = [
                        ("was made anew", unread.err()),
                        ("cannot be written", index.write(&store, &report).err()),
                    ];
                    let warn = |(outcome, cause): (_, Option<_>)| {
                        Some(format!("the index {} {outcome}: {}", index.path().display(), cause?))
                    };
                    report.warnings.extend(failures.into_iter().filter_map(warn));
                    (store, report)
                }
            },
        };
        Ok(Arc::new(Self { store: Arc::new(store), report, summary: OnceLock::new() }))
    }

    fn parse(
        options: &Options,
        inputs: &[Input],
        progress: &(dyn Fn(Progress) + Sync),
        context: &Context,
    ) -> Result<(Store, Report)> {
        let interrupt = || context.check().is_err();
        let reader = options.reader()?.with_progress(progress).with_interrupt(&interrupt);
        let (parts, mut report) = reader
            .read(inputs, StoreBuilder::default)
            .map_err(|error| read_error(error, context))?;
        if inputs.is_empty() {
            let empty =
                options.paths.iter().map(|path| format!("{} holds no RDF file", path.display()));
            report.warnings.extend(empty);
        }
        Ok((Store::build(parts).map_err(|error| error.in_call(context))?, report))
    }
}

/// Gives the latest snapshot of some files. Unless they say otherwise, its methods block.
pub(crate) struct Watcher {
    options: Options,
    state: Mutex<State>,
}

struct State {
    inputs: Vec<Input>,
    mapping_files: Vec<Input>,
    /// A file that has gone bad fails each query until it is mended: old rows would pass for current.
    latest: Result<Arc<Snapshot>>,
    /// With `keep_last_good`, the last snapshot that could be read, and when it was last seen to be current.
    last_good: Option<(Arc<Snapshot>, Instant)>,
    /// `None` when an input is a stream, which cannot be read again.
    next_poll: Option<Instant>,
}

impl Watcher {
    /// Reads the files for the first time.
    pub(crate) fn start(
        mut options: Options,
        progress: &(dyn Fn(Progress) + Sync),
        context: &Context,
    ) -> Result<(Self, Report)> {
        options.download(context)?;
        let (inputs, next_poll) = poll(&options, context)?;
        let mapping_files = options.mapping_files(&inputs);
        let snapshot = Snapshot::load(&options, &inputs, progress, context)?;
        let report = snapshot.report.clone();
        let last_good = options.keep_last_good.then(|| (Arc::clone(&snapshot), Instant::now()));
        let state =
            Mutex::new(State { inputs, mapping_files, last_good, latest: Ok(snapshot), next_poll });
        Ok((Self { options, state }, report))
    }

    /// The snapshot to answer from. Its warnings go to `context`.
    pub(crate) fn current(&self, context: &Context) -> Result<Arc<Snapshot>> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let snapshot = match (self.refresh(&mut state), &mut state.last_good) {
            (Ok(snapshot), last_good) => {
                last_good.iter_mut().for_each(|it| *it = (Arc::clone(&snapshot), Instant::now()));
                snapshot
            }
            (Err(error), Some((snapshot, current_at))) => {
                let age = humantime::format_duration(Duration::from_secs(
                    current_at.elapsed().as_secs() + 1,
                ));
                let warning =
                    format!("answered from the last good data, at most {age} old: {error}");
                context.notify(Notice::Warning(warning));
                Arc::clone(snapshot)
            }
            (Err(error), None) => return Err(error),
        };
        Ok(snapshot.with_warnings_for(context))
    }

    /// Like [`current`](Self::current), unless that would have to wait, to read a file or to look at many.
    pub(crate) fn current_if_ready(&self, context: &Context) -> Option<Arc<Snapshot>> {
        let mut state = self.state.try_lock().ok()?;
        if state.next_poll.is_some_and(|time| Instant::now() >= time) {
            (state.inputs.len() <= MOST_FILES_POLLED_IN_PLACE).then_some(())?;
            let (inputs, next_poll) = poll(&self.options, context).ok()?;
            let mapping_files = self.options.mapping_files(&inputs);
            (inputs == state.inputs && mapping_files == state.mapping_files).then_some(())?;
            // A failure is tried again by the poll that may block.
            state.latest.as_ref().ok()?;
            state.next_poll = next_poll;
            state.last_good.iter_mut().for_each(|(_, current_at)| *current_at = Instant::now());
        }
        Some(state.latest.clone().ok()?.with_warnings_for(context))
    }

    fn refresh(&self, state: &mut State) -> Result<Arc<Snapshot>> {
        if state.next_poll.is_none_or(|time| Instant::now() < time) {
            return state.latest.clone();
        }
        // A reload outlives the query that caused it. Otherwise queries with short timeouts would
        // each start one and never finish it.
        let without_deadline = Context::default();
        let (inputs, next_poll) = poll(&self.options, &without_deadline)?;
        let is_transient = |error: &Error| error.kind() == ErrorKind::Unavailable;
        let mapping_files = self.options.mapping_files(&inputs);
        if inputs != state.inputs
            || mapping_files != state.mapping_files
            || state.latest.as_ref().is_err_and(is_transient)
        {
            // The old store is let go first, so that memory need not hold both.
            state.latest = Err(Error::new(ErrorKind::Unavailable, "the files are being read"));
            state.latest = Snapshot::load(&self.options, &inputs, &|_| {}, &without_deadline);
            (state.inputs, state.mapping_files) = (inputs, mapping_files);
        }
        state.next_poll = next_poll;
        state.latest.clone()
    }
}

/// The files as they are now, and when to poll again.
fn poll(options: &Options, context: &Context) -> Result<(Vec<Input>, Option<Instant>)> {
    let started = Instant::now();
    let inputs = options.inputs().map_err(|error| read_error(error, context))?;
    let can_be_read_again = inputs.iter().all(|input| input.size().is_some());
    Ok((inputs, can_be_read_again.then(|| started + started.elapsed() * POLL_INTERVAL_FACTOR)))
}
