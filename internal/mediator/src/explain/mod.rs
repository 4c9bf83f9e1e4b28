//! A plan, to read or to serialise: what each source is sent, and what stays here.

pub(crate) mod operators;
mod tree;

use std::fmt::{self, Write};
use std::time::Duration;

use qel_model::Operator;
use serde::{Serialize, Serializer};

use crate::Source;
use crate::plan::{self, Program, Route};

/// How a query is answered.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// Every source, whether it is asked or not.
    pub sources: Vec<SourceReport>,
    /// The work.
    #[serde(flatten)]
    pub step: Step,
    /// The whole run, if the query was run.
    pub outcome: Option<Outcome>,
    /// The work as a tree of operators, with estimates and, if the query was run, measurements.
    pub tree: Operator,
}

/// One source's place in a plan.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SourceReport {
    /// The source's name.
    pub name: String,
    /// How its contents are known.
    pub knowledge: Knowledge,
    /// Whether it may be sent a request.
    pub selected: bool,
    /// What it cost, if the query was run.
    pub usage: Option<Usage>,
}

/// How the planner knows what a source holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Knowledge {
    /// It does not, and takes it to hold anything.
    None,
    /// By a summary that is up to date.
    Summary,
    /// By a summary that was kept. The source may have changed since.
    CachedSummary {
        /// The summary's age.
        age_seconds: u64,
    },
    /// By asking for a match of each of the query's patterns.
    Probes,
    /// The source failed, and is left out.
    Failed,
}

/// What the requests to one source cost.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct Usage {
    /// The requests, retries included.
    pub requests: u64,
    /// The rows received.
    pub rows: u64,
    /// The bytes received.
    pub bytes: u64,
    /// The time spent waiting for it, summed over its requests.
    #[serde(rename = "seconds", serialize_with = "seconds")]
    pub time: Duration,
}

/// The result of running a plan.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The rows of the answer.
    pub rows: u64,
    /// The time from the query to its last row, with planning.
    #[serde(rename = "seconds", serialize_with = "seconds")]
    pub time: Duration,
}

/// Work that is pushed to sources, and what the engine makes of their rows.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What is pushed.
    pub parts: Vec<Part>,
    /// The engine's program in QEL, or `None` if the rows of the only part are the answer.
    pub here: Option<String>,
}

/// The union of what some sources return.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Part {
    /// The predicate by which the engine's program calls it.
    pub name: Option<String>,
    /// The sources' shares. Sources that do the same have one entry.
    pub shares: Vec<Share>,
}

/// What some sources each do for a part.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Share {
    /// The sources' names.
    pub sources: Vec<String>,
    /// What they do.
    pub work: Work,
}

/// One source's work for a part.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Work {
    /// It is sent this query. A bound join adds its keys.
    Pushed {
        /// The store's language.
        language: &'static str,
        /// The query.
        text: String,
    },
    /// Its backend cannot take the whole part, which is split again.
    Split(Step),
}

impl Plan {
    pub(crate) fn of(
        program: &Program,
        sources: &[Source],
        knowledge: &[Knowledge],
        outcome: Option<Outcome>,
    ) -> qel_backend::Result<Self> {
        let mut reports: Vec<_> = (sources.iter().zip(knowledge))
            .map(|(source, &knowledge)| SourceReport {
                name: source.name().to_owned(),
                knowledge,
                selected: false,
                usage: None,
            })
            .collect();
        for target in program.targets() {
            reports[target.source].selected |= !target.route.requests().is_empty();
        }
        let step = match program {
            Program::Concat { part, .. } => {
                Step { parts: vec![Part::of(None, part, sources)?], here: None }
            }
            Program::Split(split) => Step::of(split, sources)?,
        };
        Ok(Self { sources: reports, step, outcome, tree: tree::of(program, sources, outcome)? })
    }
}

impl Step {
    fn of(split: &plan::Split, sources: &[Source]) -> qel_backend::Result<Self> {
        let parts = (split.parts.iter()).map(|(signature, part)| {
            Part::of(Some(signature.predicate.to_string()), part, sources)
        });
        let here = Some(qel_languages::qel::write(&split.residual));
        Ok(Self { parts: parts.collect::<Result<_, _>>()?, here })
    }
}

impl Part {
    fn of(
        name: Option<String>,
        part: &plan::Part,
        sources: &[Source],
    ) -> qel_backend::Result<Self> {
        let mut shares = Vec::<Share>::new();
        for target in &part.targets {
            let source = &sources[target.source];
            let work = match &target.route {
                Route::Direct(request) => {
                    let translation = (source.backend().translate(&request.query))
                        .map_err(|error| crate::failure::name_source(source, &error))?;
                    Work::Pushed { language: translation.language, text: translation.text }
                }
                Route::Split(split) => Work::Split(Step::of(split, sources)?),
            };
            match shares.iter_mut().find(|share| share.work.is_same_query(&work)) {
                Some(share) => share.sources.push(source.name().to_owned()),
                None => shares.push(Share { sources: vec![source.name().to_owned()], work }),
            }
        }
        Ok(Self { name, shares })
    }
}

impl Work {
    fn is_same_query(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Pushed { text, .. }, Self::Pushed { text: theirs, .. }) if text == theirs)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.tree)?;
        writeln!(f, "Sources:")?;
        for SourceReport { name, knowledge, selected, usage } in &self.sources {
            let role = match usage {
                _ if !selected => "not asked".to_owned(),
                Some(usage) => usage.to_string(),
                None => "asked".to_owned(),
            };
            writeln!(f, "  {name}: {role}{knowledge}")?;
        }
        match self.outcome {
            Some(Outcome { rows, time }) => {
                writeln!(f, "Answer: {} in {time:.1?}", counted(rows, "row"))
            }
            None => Ok(()),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Part { name, shares } in &self.parts {
            let name = name.as_deref().unwrap_or("The whole query");
            if shares.is_empty() {
                writeln!(f, "{name} is empty: no source can have its rows.\n")?;
            }
            for Share { sources, work } in shares {
                let sources = sources.join(", ");
                match work {
                    Work::Pushed { language, text } => {
                        writeln!(
                            f,
                            "{name} is pushed to {sources}, as {language}:\n{}",
                            indented(text)
                        )?;
                    }
                    Work::Split(step) => {
                        writeln!(
                            f,
                            "{name} is split for {sources}:\n{}",
                            indented(&step.to_string())
                        )?;
                    }
                }
            }
        }
        match &self.here {
            Some(program) => writeln!(f, "Here, in the engine:\n{}", indented(program)),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Knowledge {
    /// A remark to follow a source's role, with its own leading space.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::Summary => f.write_str(" (by its summary)"),
            Self::CachedSummary { age_seconds } => {
                let age = humantime::format_duration(Duration::from_secs(*age_seconds));
                write!(f, " (by a summary {age} old)")
            }
            Self::Probes => f.write_str(" (by probes)"),
            Self::Failed => f.write_str(" (it failed)"),
        }
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [(self.requests, "request"), (self.rows, "row"), (self.bytes, "byte")];
        let counts = counts.map(|(count, noun)| counted(count, noun));
        write!(f, "{}, {:.1?}", counts.join(", "), self.time)
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn indented(text: &str) -> String {
    text.trim_end().lines().fold(String::new(), |mut all, line| {
        let _ = writeln!(all, "{}{line}", if line.is_empty() { "" } else { "  " });
        all
    })
}

fn seconds<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(time.as_secs_f64())
}
