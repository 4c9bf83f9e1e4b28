//! The plans of one evaluation, with what their runs measured, as a tree of operators.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use qel_model::{Operator, Prefixes};

use crate::run::RelationId;

/// A larger estimate is not shown. It stands for a source of unknown size, or says nothing.
const MOST_ESTIMATED_ROWS: f64 = 1e9;

pub(crate) struct Profile {
    pub(crate) prefixes: Prefixes,
    /// Whether plans are run, or only made.
    pub(crate) measures: bool,
    /// The clause that is being planned.
    pub(crate) title: Title,
    /// The relations that some plan reads before they are complete.
    pub(crate) read: Vec<RelationId>,
    reports: Vec<Arc<Report>>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Title {
    /// `None` for the goal.
    pub(crate) predicate: Option<String>,
    /// The clause's head.
    pub(crate) text: String,
}

/// One operator of a plan.
#[derive(Default)]
pub(crate) struct Line {
    /// The number of operators above it.
    pub(crate) depth: usize,
    pub(crate) name: &'static str,
    pub(crate) detail: String,
    pub(crate) estimated_rows: Option<f64>,
}

/// The rows that a line gave, and its own time summed over all threads.
#[derive(Clone, Copy, Default)]
pub(crate) struct Measurement {
    pub(crate) rows: u64,
    pub(crate) time: Duration,
}

/// One plan, and what all its runs measured.
pub(crate) struct Report {
    title: Title,
    lines: Vec<Line>,
    /// The line that a run starts on.
    pub(crate) first_line: usize,
    measurements: Mutex<Vec<Measurement>>,
    /// What is then done with its rows, such as grouping and sorting, in that order.
    afterwards: Mutex<Vec<Operator>>,
}

impl Profile {
    pub(crate) fn new(prefixes: Prefixes, measures: bool) -> Self {
        Self { prefixes, measures, title: Title::default(), read: Vec::new(), reports: Vec::new() }
    }

    /// The report for a plan of the present clause. A plan that is made again keeps its report.
    pub(crate) fn report(&mut self, lines: Vec<Line>, first_line: usize) -> Arc<Report> {
        let outline = |line: &Line| (line.depth, line.name, line.detail.clone());
        let is_same = |known: &&Arc<Report>| {
            known.title == self.title
                && known.lines.iter().map(outline).eq(lines.iter().map(outline))
        };
        self.reports.iter().find(is_same).cloned().unwrap_or_else(|| {
            let measurements = Mutex::new(vec![Measurement::default(); lines.len()]);
            let report = Report {
                title: self.title.clone(),
                lines,
                first_line,
                measurements,
                afterwards: Mutex::default(),
            };
            let report = Arc::new(report);
            self.reports.push(Arc::clone(&report));
            report
        })
    }

    /// Turns around the order of the predicates, for plans that were made from the goal down.
    pub(crate) fn put_callees_first(&mut self) {
        let predicates = self.reports.chunk_by(|a, b| a.title.predicate == b.title.predicate);
        self.reports = predicates.rev().flatten().cloned().collect();
    }

    /// An operator for each predicate that was derived, and then the goal's.
    pub(crate) fn into_operators(self) -> Vec<Operator> {
        let mut predicates = Vec::<(Option<String>, Vec<Operator>)>::new();
        for report in &self.reports {
            let (predicate, tree) = (&report.title.predicate, report.tree(self.measures));
            match predicates.iter_mut().find(|(known, _)| known == predicate) {
                Some((_, trees)) => trees.push(tree),
                None => predicates.push((predicate.clone(), vec![tree])),
            }
        }
        predicates.sort_by_key(|(predicate, _)| predicate.is_none());
        let all: f64 = predicates.iter().flat_map(|(_, trees)| trees).map(total_seconds).sum();
        let operators = predicates.into_iter().flat_map(|(predicate, trees)| {
            let Some(mut detail) = predicate else { return trees };
            if all > 0.0 {
                let share = trees.iter().map(total_seconds).sum::<f64>() / all;
                detail += &format!(", in {:.0}% of the time", 100.0 * share);
            }
            vec![Operator::new("Derive", detail).with_inputs(trees)]
        });
        operators.collect()
    }
}

impl Report {
    pub(crate) fn len(&self) -> usize {
        self.lines.len()
    }

    /// Adds what one thread measured.
    pub(crate) fn add(&self, measured: &[Measurement]) {
        for (sum, own) in locked(&self.measurements).iter_mut().zip(measured) {
            (sum.rows, sum.time) = (sum.rows.saturating_add(own.rows), sum.time + own.time);
        }
    }

    /// Notes an operator that takes the plan's rows, or those of the one noted before.
    pub(crate) fn add_above(&self, name: &str, detail: String, rows: usize, time: Duration) {
        let mut operators = locked(&self.afterwards);
        let known = operators.extract_if(.., |it| it.name == name).next();
        let (rows_before, seconds) =
            known.and_then(|it| it.rows.zip(it.seconds)).unwrap_or_default();
        let time = time + Duration::from_secs_f64(seconds);
        operators
            .push(Operator::new(name, detail).with_measurements(rows_before + rows as u64, time));
    }

    fn tree(&self, measures: bool) -> Operator {
        let measurements = locked(&self.measurements);
        // The operators that may still get inputs, outermost first.
        let mut open = Vec::<Operator>::new();
        for (line, measured) in self.lines.iter().zip(&*measurements) {
            close_down_to(&mut open, line.depth);
            let mut operator = match line.depth {
                0 => Operator::new("Join", &self.title.text),
                _ => Operator::new(line.name, &line.detail),
            };
            operator.estimated_rows =
                line.estimated_rows.filter(|&rows| rows < MOST_ESTIMATED_ROWS);
            let is_measured = measures && line.estimated_rows.is_some();
            open.push(if is_measured {
                operator.with_measurements(measured.rows, measured.time)
            } else {
                operator
            });
        }
        close_down_to(&mut open, 1);
        locked(&self.afterwards).iter().cloned().fold(open.remove(0), |input, mut above| {
            if !measures {
                (above.rows, above.seconds) = (None, None);
            }
            above.with_inputs([input])
        })
    }
}

fn close_down_to(open: &mut Vec<Operator>, depth: usize) {
    while open.len() > depth.max(1)
        && let Some((done, above)) = open.pop().zip(open.last_mut())
    {
        above.inputs.push(done);
    }
}

fn total_seconds(operator: &Operator) -> f64 {
    operator.seconds.unwrap_or(0.0) + operator.inputs.iter().map(total_seconds).sum::<f64>()
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
