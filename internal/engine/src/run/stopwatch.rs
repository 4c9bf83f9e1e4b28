//! One thread's measurements of a plan that is being analysed.

use std::time::Instant;

use crate::profile::{Measurement, Report};

pub(super) struct Stopwatch<'r> {
    report: &'r Report,
    lines: Vec<Measurement>,
    /// The line that is running, and since when.
    current: (usize, Instant),
}

impl<'r> Stopwatch<'r> {
    pub(super) fn start(report: &'r Report) -> Self {
        let lines = vec![Measurement::default(); report.len()];
        Self { report, lines, current: (report.first_line, Instant::now()) }
    }

    /// Charges the time from now on to `line`, and returns the line that had it.
    pub(super) fn switch_to(&mut self, line: usize) -> usize {
        let now = Instant::now();
        let (previous, since) = std::mem::replace(&mut self.current, (line, now));
        self.lines[previous].time += now - since;
        previous
    }

    pub(super) fn count(&mut self, line: usize, rows: u64) {
        self.lines[line].rows = self.lines[line].rows.saturating_add(rows);
    }
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        self.switch_to(0);
        self.report.add(&self.lines);
    }
}
