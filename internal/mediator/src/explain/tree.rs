//! A program as a tree of operators.
//!
//! ```text
//! Engine
//! │  ?(N) :- part1(S), part2(S, N) .
//! ├─ Request to a for part1, as sparql  [about 3 rows]
//! │     download, because it is too small to be worth a bound join
//! │     SELECT ...
//! └─ Union part2  [about 4000 rows]
//!    ├─ Request to b ...
//!    └─ Request to c ...
//! ```

use std::time::Duration;

use qel_backend::Result;
use qel_model::Operator;

use super::{Outcome, counted};
use crate::Source;
use crate::failure::name_source;
use crate::plan::{Part, Program, Request, Route, Split, Target};
use crate::profile::DownloadReason;

/// The tree of `program`. It has measurements if the program has run to `outcome`.
pub(super) fn of(
    program: &Program,
    sources: &[Source],
    outcome: Option<Outcome>,
) -> Result<Operator> {
    let builder = TreeBuilder { sources, has_run: outcome.is_some() };
    match program {
        Program::Split(split) => builder.engine_node(split, ""),
        Program::Concat { part, skip: 0, take: None } => builder.part_node(part, None),
        Program::Concat { part, skip, take } => {
            let limit = take.map_or("none".to_owned(), |take| take.to_string());
            let detail = if *skip > 0 { format!("{limit}, offset {skip}") } else { limit };
            let mut node = Operator::new("Limit", detail);
            node.rows = outcome.map(|outcome| outcome.rows);
            Ok(node.with_inputs([builder.part_node(part, None)?]))
        }
    }
}

struct TreeBuilder<'a> {
    sources: &'a [Source],
    has_run: bool,
}

/// How a residual program calls a part.
#[derive(Clone, Copy)]
struct Caller<'a> {
    name: &'a str,
    early_download: Option<DownloadReason>,
}

impl TreeBuilder<'_> {
    /// The residual program of `split`, under the lines of `heading`, with its parts as inputs.
    fn engine_node(&self, split: &Split, heading: &str) -> Result<Operator> {
        let program = qel_languages::qel::write(&split.residual);
        let mut node =
            Operator::new("Engine", format!("{heading}\n{}", without_blank_lines(&program)));
        node.inputs = split.operators.operators();
        for (signature, part) in &split.parts {
            let name = &signature.predicate.to_string();
            let caller = Caller { name, early_download: split.early_download(part, false) };
            node.inputs.push(self.part_node(part, Some(caller))?);
        }
        let profile = split.profile.lock();
        Ok(self.measured(node, profile.rows, profile.time))
    }

    /// One source's `request`, under the lines of `heading`. Its text is left out if `previous`,
    /// the text of the request before it, is the same.
    fn request_node(
        &self,
        request: &Request,
        source: &Source,
        [title, strategy]: [String; 2],
        previous: &mut String,
    ) -> Result<Operator> {
        let translation = (source.backend().translate(&request.query))
            .map_err(|error| name_source(source, &error))?;
        let usage = *request.usage.lock();
        let mut detail = format!("to {title}, as {}\n{strategy}", translation.language);
        if self.has_run {
            detail += &format!(" ({})", counted(usage.requests, "request"));
        }
        let is_repeated = std::mem::replace(previous, translation.text) == *previous;
        detail += "\n";
        detail += &without_blank_lines(if is_repeated { "the same query" } else { previous });
        Ok(self.measured(
            Operator::new("Request", detail).with_inputs(request.operators.operators()),
            usage.rows,
            usage.time,
        ))
    }

    fn part_node(&self, part: &Part, caller: Option<Caller<'_>>) -> Result<Operator> {
        let name = caller.map_or("the whole query", |caller| caller.name);
        let mut previous_text = String::new();
        let mut nodes = Vec::new();
        for target in &part.targets {
            let source = &self.sources[target.source];
            let strategy = self.strategy(target, caller);
            let node = match &target.route {
                Route::Direct(request) => {
                    let title = format!("{} for {name}", source.name());
                    self.request_node(request, source, [title, strategy], &mut previous_text)?
                }
                Route::Split(split) => {
                    let cause =
                        format!("for {name} at {}, which cannot take it whole", source.name());
                    self.engine_node(split, &format!("{cause}\n{strategy}"))?
                }
            };
            let rows = target.estimate.rows;
            let limit = target.route.query().goal.limit.map_or(rows, |limit| limit as f64);
            // An engine's own operators know better.
            let is_estimated = matches!(target.route, Route::Direct(_)) && !node.inputs.is_empty();
            nodes.push(if is_estimated { node } else { node.with_estimate(rows.min(limit)) });
        }
        Ok(match <[Operator; 1]>::try_from(nodes) {
            Ok([only]) => only,
            Err(none) if none.is_empty() => {
                Operator::new("No rows", format!("for {name}: no source can have any"))
            }
            Err(nodes) => {
                let estimate = nodes.iter().map(|node| node.estimated_rows).sum();
                let mut union = Operator::new("Union", format!("for {name}"));
                union.estimated_rows = estimate;
                union.rows = nodes.iter().map(|node| node.rows).sum();
                union.with_inputs(nodes)
            }
        })
    }

    /// Whether `target` is a bound join or a download, and why. The engine's keys decide that, so
    /// before a run only the rule is known.
    fn strategy(&self, target: &Target, caller: Option<Caller<'_>>) -> String {
        let Some(caller) = caller else { return "streamed to the answer".to_owned() };
        let profile = target.profile.lock();
        let bound_join = format!("bound join with {}", counted(profile.keys as u64, "key"));
        let download = if self.has_run { profile.download } else { caller.early_download };
        match (profile.keys, download) {
            (0, Some(reason)) => format!("download, because {reason}"),
            (0, None) if self.has_run => "not needed".to_owned(),
            (0, None) => "bound join if the engine has few enough keys, else download".to_owned(),
            (_, None) => bound_join,
            (_, Some(reason)) => format!("{bound_join}, then download, because {reason}"),
        }
    }

    fn measured(&self, node: Operator, rows: u64, time: Duration) -> Operator {
        if self.has_run { node.with_measurements(rows, time) } else { node }
    }
}

fn without_blank_lines(text: &str) -> String {
    text.lines().filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}
