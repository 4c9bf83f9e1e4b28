//! The lines that show a plan, and the steps that measure each.

use std::sync::Arc;

use super::order::{Method, Move};
use super::{Access, Path, Step};
use crate::clause::{Body, Kind};
use crate::profile::{Line, Report};
use crate::run::Runtime;

/// Follows the compiler through a clause. Line 0 is the clause itself.
pub(super) struct Describer {
    lines: Vec<Line>,
    /// The bodies around the present item, outermost first.
    bodies: Vec<OpenBody>,
    depth: usize,
}

struct OpenBody {
    /// What the estimates of its moves are multiplied by. Its plan may have been made for other rows.
    scale: f64,
    /// The rows expected after its latest item.
    rows: f64,
}

impl Default for Describer {
    fn default() -> Self {
        let top = OpenBody { scale: 1.0, rows: 1.0 };
        Self { lines: vec![Line::default()], bodies: vec![top], depth: 1 }
    }
}

impl Describer {
    /// Makes room for the line of an item, before those of its bodies.
    pub(super) fn open(&mut self) -> usize {
        self.lines.push(Line { depth: self.depth, ..Line::default() });
        self.depth += 1;
        self.lines.len() - 1
    }

    /// Fills in `line` for `moves`, and surrounds their `steps` with those that measure them.
    pub(super) fn close(
        &mut self,
        line: usize,
        body: &Body<'_>,
        moves: &[Move],
        steps: &mut Vec<Step<'_>>,
        runtime: &Runtime<'_>,
    ) {
        self.depth -= 1;
        let (Some(open), Some(last)) = (self.bodies.last_mut(), moves.last()) else { return };
        open.rows = last.rows * open.scale;
        let kind = &body.items[last.item].kind;
        if steps.is_empty() || matches!(kind, Kind::Unify { .. }) {
            return self.lines.truncate(line);
        }
        let texts: Vec<_> = moves.iter().map(|it| &*body.items[it.item].text).collect();
        let (name, how) = name_of(kind, last, steps, runtime);
        let by_equality = if last.key.is_some() { ", with a key from an equality" } else { "" };
        let detail = [&texts.join(", "), how, by_equality].concat();
        self.lines[line] =
            Line { depth: self.depth, name, detail, estimated_rows: Some(open.rows) };
        steps.insert(0, Step::Enter(line));
        steps.push(Step::Leave(line));
    }

    /// Starts a body whose plan was made for `rows_in` rows. It gets a line if it is one of several.
    pub(super) fn open_body(&mut self, rows_in: f64, is_branch: bool) {
        let rows = self.bodies.last().map_or(1.0, |around| around.rows);
        self.bodies.push(OpenBody { scale: rows / rows_in, rows });
        if is_branch {
            let line = self.open();
            self.lines[line].name = "Branch";
        }
    }

    pub(super) fn close_body(&mut self, is_branch: bool) {
        self.bodies.pop();
        self.depth -= usize::from(is_branch);
    }

    /// Files the lines in the profile, and completes `steps` up to their `Emit`.
    pub(super) fn finish(
        mut self,
        steps: &mut Vec<Step<'_>>,
        item_ends: &mut [usize],
        estimated_rows: f64,
        runtime: &mut Runtime<'_>,
    ) -> Option<Arc<Report>> {
        // The outermost loop has to come first. A worker starts on the line that is left out here.
        let skipped = steps.iter().take_while(|step| matches!(step, Step::Enter(_))).count();
        let first_line = match steps.drain(..skipped).next_back() {
            Some(Step::Enter(line)) => line,
            _ => 0,
        };
        item_ends.iter_mut().for_each(|end| *end = end.saturating_sub(skipped));
        steps.extend([Step::Enter(0), Step::Leave(0)]);
        self.lines[0].estimated_rows = Some(estimated_rows);
        Some(runtime.profile.as_mut()?.report(self.lines, first_line))
    }
}

/// The name of an item's operator, and a remark on how it runs.
fn name_of(
    kind: &Kind<'_>,
    next: &Move,
    steps: &[Step<'_>],
    runtime: &Runtime<'_>,
) -> (&'static str, &'static str) {
    match (kind, &next.method) {
        (Kind::Test(_) | Kind::Unify { .. }, _) => ("Filter", ""),
        (Kind::Assign(..), _) => ("Compute", ""),
        (Kind::Not(_), _) => ("Anti join", ""),
        (Kind::Optional(_), _) => ("Left join", ""),
        (_, Method::Nested(nested)) if nested.orders.len() > 1 => ("Union", ""),
        (_, Method::Nested(_)) => ("Expand", ""),
        (_, Method::Range(_)) => ("Range scan", ""),
        (_, Method::Ordered(_)) => ("Ordered scan", ", until it has the first rows"),
        (_, method) => match steps.iter().find_map(Step::access) {
            None => ("Intersect", ""),
            Some(access) => {
                let remark = match access.pending {
                    _ if matches!(method, Method::Materialize) => ", derived first",
                    Some(relation) if runtime.estimate(relation).is_none() => {
                        ", derived for these keys"
                    }
                    Some(_) if access.key.is_empty() => ", fetched whole",
                    Some(_) => ", fetched for these keys",
                    None => order_of(access),
                };
                (access_name(access), remark)
            }
        },
    }
}

fn access_name(access: &Access<'_>) -> &'static str {
    match access.path {
        Path::Hashed(..) | Path::Row(_) => "Hash lookup",
        _ if access.key.is_empty() => "Scan",
        _ => "Index lookup",
    }
}

fn order_of(access: &Access<'_>) -> &'static str {
    let Path::Sorted(sorted) = access.path else { return "" };
    match (sorted.columns.len(), &access.key_columns[..]) {
        (2.., [0]) => " by subject",
        (2, [1]) | (3.., [2]) => " by object",
        (3.., [1]) => " by property",
        _ => "",
    }
}
