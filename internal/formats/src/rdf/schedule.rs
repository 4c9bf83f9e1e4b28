//! Sharing the work among threads, and putting their outcomes back in order.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::{io, panic, thread};

use qel_model::QuadSink;

use super::job::Job;
use super::report::{JobReport, ReportBuilder};
use super::{Error, Input, Progress, Reader, Report};
use crate::decode;

/// One thread is started for each so many bytes of input.
const BYTES_PER_THREAD: u64 = 128 << 10;

/// A job's index in the schedule, and its result.
type Outcome = (usize, Result<JobReport, decode::Error>);

pub(super) struct Schedule<'a> {
    reader: &'a Reader<'a>,
    jobs: Vec<Job<'a>>,
    total_bytes: Option<u64>,
    read_bytes: AtomicU64,
    next_job: AtomicUsize,
    /// Later jobs give up, and earlier ones finish, so the error is the same on every run.
    first_failure: AtomicUsize,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(reader: &'a Reader<'a>, inputs: &'a [Input]) -> Result<Self, Error> {
        let mut jobs = Vec::new();
        for input in inputs {
            let failed = |cause| Error::Io { name: input.name().to_owned(), cause };
            jobs.extend(Job::split(reader, input).map_err(failed)?);
        }
        Ok(Self {
            reader,
            jobs,
            total_bytes: inputs.iter().map(Input::size).sum(),
            read_bytes: AtomicU64::new(0),
            next_job: AtomicUsize::new(0),
            first_failure: AtomicUsize::new(usize::MAX),
        })
    }

    pub(super) fn threads(&self) -> usize {
        let by_size = self.total_bytes.unwrap_or(u64::MAX) / BYTES_PER_THREAD;
        let useful = self.jobs.len().min(by_size.try_into().unwrap_or(usize::MAX));
        if useful <= 1 {
            return 1;
        }
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        self.reader.threads.unwrap_or_else(cores).clamp(1, useful)
    }

    /// Runs the jobs with one thread for each sink, the calling one included.
    pub(super) fn run(&self, sinks: Vec<&mut (dyn QuadSink + Send)>) -> Result<Report, Error> {
        let mut sinks = sinks.into_iter();
        let own = sinks.next();
        let mut outcomes = thread::scope(|scope| {
            let others: Vec<_> = sinks.map(|sink| scope.spawn(|| self.work(sink))).collect();
            let mut outcomes = own.map(|sink| self.work(sink)).unwrap_or_default();
            for other in others {
                outcomes.extend(other.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
            }
            outcomes
        });
        outcomes.sort_by_key(|(index, _)| *index);
        self.merge_reports(outcomes)
    }

    fn work(&self, sink: &mut (dyn QuadSink + Send)) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        loop {
            let index = self.next_job.fetch_add(1, Relaxed);
            if index >= self.jobs.len().min(self.first_failure.load(Relaxed)) {
                return outcomes;
            }
            let outcome =
                self.jobs[index].run(self.reader, index, &|bytes| self.on_read(index, bytes), sink);
            if outcome.is_err() {
                self.first_failure.fetch_min(index, Relaxed);
            }
            outcomes.push((index, outcome));
        }
    }

    /// Counts bytes that the job `index` has read, and fails if it should stop.
    fn on_read(&self, index: usize, bytes: usize) -> io::Result<()> {
        if self.first_failure.load(Relaxed) < index
            || self.reader.interrupt.is_some_and(|ask| ask())
        {
            return Err(io::Error::other(Error::Interrupted));
        }
        let read = self.read_bytes.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        if let Some(progress) = self.reader.progress {
            progress(Progress { read, total: self.total_bytes });
        }
        Ok(())
    }

    fn merge_reports(&self, outcomes: Vec<Outcome>) -> Result<Report, Error> {
        let mut builder = ReportBuilder::default();
        let mut lines_before = 0;
        for (index, outcome) in outcomes {
            let job = &self.jobs[index];
            if job.starts_file() {
                lines_before = 0;
            }
            let report = outcome.map_err(|error| match error {
                decode::Error::Io(cause)
                    if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) =>
                {
                    Error::Interrupted
                }
                error => Error::in_file(job.input.name(), lines_before, error),
            })?;
            let lines = report.lines;
            builder.add(job.input.name(), lines_before, report);
            lines_before += lines;
        }
        Ok(builder.finish())
    }
}
