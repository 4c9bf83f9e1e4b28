//! A plan as a tree of operators, to print or to serialise.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

/// One operator of a plan, with those that feed it. It displays as an indented tree.
///
/// ```
/// use qel_model::Operator;
///
/// let scan = Operator::new("Scan", "dc:title(Book, Title)").with_estimate(12.0);
/// assert_eq!(
///     Operator::new("Limit", "1").with_inputs([scan]).to_string(),
///     "Limit 1\n└─ Scan dc:title(Book, Title)  [about 12 rows]\n",
/// );
/// ```
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Operator {
    /// The kind of operator, such as `Scan` or `Bound join`.
    pub name: String,
    /// What it works on, and why it was chosen. It may have several lines.
    pub detail: String,
    /// The rows that the planner expects of it.
    pub estimated_rows: Option<f64>,
    /// The rows that it gave, if the query was run.
    pub rows: Option<u64>,
    /// The time that it took without its inputs, if the query was run.
    pub seconds: Option<f64>,
    /// The operators whose rows it reads, in the order in which they start.
    pub inputs: Vec<Self>,
}

impl Operator {
    /// An operator without inputs or figures.
    pub fn new(name: impl Into<String>, detail: impl Into<String>) -> Self {
        let (name, detail) = (name.into(), detail.into());
        Self { name, detail, estimated_rows: None, rows: None, seconds: None, inputs: Vec::new() }
    }

    /// Adds inputs.
    #[must_use]
    pub fn with_inputs(mut self, inputs: impl IntoIterator<Item = Self>) -> Self {
        self.inputs.extend(inputs);
        self
    }

    /// Sets the rows that the planner expects.
    #[must_use]
    pub fn with_estimate(mut self, rows: f64) -> Self {
        self.estimated_rows = Some(rows);
        self
    }

    /// Sets what a run measured.
    #[must_use]
    pub fn with_measurements(mut self, rows: u64, time: Duration) -> Self {
        (self.rows, self.seconds) = (Some(rows), Some(time.as_secs_f64()));
        self
    }

    /// `about 12 rows; 9 rows, 1.3ms`, as far as these are known.
    fn figures(&self) -> String {
        let counted = |rows: f64| match rows.round() {
            1.0 => "1 row".to_owned(),
            rows if rows < 1e12 => format!("{rows} rows"),
            rows => format!("{rows:.0e} rows"),
        };
        let estimate = self.estimated_rows.map(|rows| format!("about {}", counted(rows.ceil())));
        let time = self.seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let measured =
            [self.rows.map(|rows| counted(rows as f64)), time.map(|it| format!("{it:.1?}"))];
        let measured = measured.into_iter().flatten().reduce(|rows, time| rows + ", " + &time);
        estimate.into_iter().chain(measured).collect::<Vec<_>>().join("; ")
    }

    /// Writes the subtree. `first` starts its first line, and `rest` every other one.
    fn write(&self, f: &mut fmt::Formatter<'_>, first: &str, rest: &str) -> fmt::Result {
        let mut lines = self.detail.lines();
        write!(f, "{first}{}", self.name)?;
        if let Some(line) = lines.next().filter(|line| !line.is_empty()) {
            write!(f, " {line}")?;
        }
        match self.figures() {
            figures if figures.is_empty() => writeln!(f)?,
            figures => writeln!(f, "  [{figures}]")?,
        }
        let stem = if self.inputs.is_empty() { "   " } else { "│  " };
        for line in lines {
            writeln!(f, "{}", format!("{rest}{stem}{line}").trim_end())?;
        }
        for (index, input) in self.inputs.iter().enumerate() {
            let is_last = index + 1 == self.inputs.len();
            let (branch, stem) = if is_last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            input.write(f, &format!("{rest}{branch}"), &format!("{rest}{stem}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Operator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, "", "")
    }
}
