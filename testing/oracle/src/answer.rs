//! The right answer to a query, and which rows count as giving it.

use std::collections::HashMap;
use std::ops::Range;

use qel_model::oxrdf::{BlankNode, Term};
use qel_model::{Goal, OrderKey};

/// One row, with `None` for null.
pub type Row = Vec<Option<Term>>;

/// What a query must return.
#[derive(Debug, Clone)]
pub struct Answer {
    /// Sorted, before `offset` and `limit`.
    all: Vec<Row>,
    window: Range<usize>,
    order: Vec<OrderKey>,
    undefined: Vec<Row>,
}

/// How some rows differ from an [`Answer`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Difference(String);

impl Answer {
    pub(crate) fn new(goal: &Goal, sorted: Vec<Row>, undefined: Vec<Row>) -> Self {
        let clamp = |count: u64| usize::try_from(count).unwrap_or(usize::MAX).min(sorted.len());
        let end = goal.offset.saturating_add(goal.limit.unwrap_or(u64::MAX));
        let window = clamp(goal.offset)..clamp(end);
        Self { all: sorted, window, order: goal.order.clone(), undefined }
    }

    /// One right answer. Ties in the order and the labels of blank nodes may allow others.
    pub fn rows(&self) -> &[Row] {
        &self.all[self.window.clone()]
    }

    /// The rows that are undefined in the well-founded model. If there is one, the query must fail.
    pub fn undefined(&self) -> &[Row] {
        &self.undefined
    }

    /// Checks that `actual` is a right answer: each row as often as it should be, in order where
    /// the query has one, under any one relabelling of blank nodes.
    ///
    /// # Errors
    /// Lists the rows that are missing, extra or out of place.
    pub fn check(&self, actual: &[Row]) -> Result<(), Difference> {
        if let Some(row) = self.undefined.first() {
            return Err(Difference(format!("the query must fail: {} is undefined", show(row))));
        }
        if actual.len() != self.window.len() || !embeds(actual, &self.all) {
            return Err(self.difference(actual));
        }
        let mut pairs = self.rows().iter().zip(actual).enumerate();
        match pairs.find(|(_, (expected, actual))| self.key(expected) != self.key(actual)) {
            Some((index, (expected, actual))) => Err(Difference(format!(
                "out of order: row {index} is {}, where {} belongs",
                show(actual),
                show(expected)
            ))),
            None => Ok(()),
        }
    }

    /// Checks that `actual` has every right row, and perhaps others.
    ///
    /// # Errors
    /// Lists the rows that are missing or extra.
    pub fn check_superset(&self, actual: &[Row]) -> Result<(), Difference> {
        if embeds(self.rows(), actual) { Ok(()) } else { Err(self.difference(actual)) }
    }

    /// The sort key up to its first blank node, whose place among other blank nodes is open.
    fn key(&self, row: &Row) -> Row {
        let cells = self.order.iter().map(|key| &row[key.column]);
        cells.take_while(|cell| blank(cell).is_none()).cloned().collect()
    }

    fn difference(&self, actual: &[Row]) -> Difference {
        let mut lines = vec![format!("expected {} rows, got {}", self.window.len(), actual.len())];
        for (label, rows) in
            [("missing", without(self.rows(), actual)), ("extra", without(actual, &self.all))]
        {
            lines.extend(rows.iter().take(6).map(|row| format!("  {label}: {}", show(row))));
        }
        if lines.len() == 1 && actual.len() == self.window.len() {
            lines.push("  the rows do not share their blank nodes as they should".to_owned());
        }
        Difference(lines.join("\n"))
    }
}

/// Whether `part` is a sub-bag of `whole` under some one-to-one relabelling of its blank nodes.
fn embeds(part: &[Row], whole: &[Row]) -> bool {
    let search = Search { part, whole: counts(whole), from: blanks(part), to: blanks(whole) };
    search.extend(&mut HashMap::new())
}

struct Search<'a> {
    part: &'a [Row],
    whole: HashMap<&'a Row, usize>,
    from: Vec<&'a BlankNode>,
    to: Vec<&'a BlankNode>,
}

type Labels<'a> = HashMap<&'a BlankNode, &'a BlankNode>;

impl<'a> Search<'a> {
    fn extend(&self, labels: &mut Labels<'a>) -> bool {
        if !self.fits(labels) {
            return false;
        }
        let Some(&next) = self.from.get(labels.len()) else { return true };
        self.to.iter().any(|&target| {
            if labels.values().any(|taken| *taken == target) {
                return false;
            }
            labels.insert(next, target);
            let found = self.extend(labels);
            labels.remove(next);
            found
        })
    }

    /// Whether the rows whose blank nodes all have a new label are in `whole`.
    fn fits(&self, labels: &Labels<'a>) -> bool {
        let relabel = |cell: &Option<Term>| match blank(cell) {
            Some(node) => labels.get(node).map(|&target| Some(target.clone().into())),
            None => Some(cell.clone()),
        };
        let rows: Vec<Row> =
            self.part.iter().filter_map(|row| row.iter().map(relabel).collect()).collect();
        counts(&rows).into_iter().all(|(row, count)| self.whole.get(row) >= Some(&count))
    }
}

fn counts(rows: &[Row]) -> HashMap<&Row, usize> {
    let mut counts = HashMap::new();
    for row in rows {
        *counts.entry(row).or_default() += 1;
    }
    counts
}

fn blank(cell: &Option<Term>) -> Option<&BlankNode> {
    match cell {
        Some(Term::BlankNode(node)) => Some(node),
        _ => None,
    }
}

fn blanks(rows: &[Row]) -> Vec<&BlankNode> {
    let mut nodes: Vec<_> = rows.iter().flatten().filter_map(blank).collect();
    nodes.sort_by_key(|node| node.as_str());
    nodes.dedup();
    nodes
}

/// The bag difference, taking all blank nodes as one.
fn without<'a>(rows: &'a [Row], others: &[Row]) -> Vec<&'a Row> {
    let masked = |row: &Row| -> Row {
        let mask = || Some(BlankNode::new_unchecked("b").into());
        row.iter().map(|cell| blank(cell).map_or_else(|| cell.clone(), |_| mask())).collect()
    };
    let mut others: Vec<_> = others.iter().map(masked).collect();
    let unmatched = |row: &&Row| {
        let row = masked(row);
        let twin = others.iter().position(|other| *other == row);
        twin.map(|index| others.swap_remove(index)).is_none()
    };
    rows.iter().filter(unmatched).collect()
}

fn show(row: &Row) -> String {
    let cell = |cell: &Option<Term>| cell.as_ref().map_or("null".to_owned(), Term::to_string);
    format!("({})", row.iter().map(cell).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads rows such as `a _x, b _x`, where `_x` is a blank node.
    fn rows(text: &str) -> Vec<Row> {
        let cell = |word: &str| match word.strip_prefix('_') {
            Some(label) => Some(BlankNode::new_unchecked(label).into()),
            None => Some(qel_model::oxrdf::Literal::from(word).into()),
        };
        text.split(',').map(|row| row.split_whitespace().map(cell).collect()).collect()
    }

    fn answer(text: &str, shape: impl FnOnce(&mut Goal)) -> Answer {
        let mut goal = Goal::new(Vec::new(), Vec::new());
        shape(&mut goal);
        Answer::new(&goal, rows(text), Vec::new())
    }

    #[test]
    fn blank_nodes_may_be_relabelled_but_not_merged_or_split() {
        let answer = answer("a _x, b _x, c _y", |_| {});
        assert_eq!(answer.check(&rows("c _1, a _2, b _2")), Ok(()));
        assert!(answer.check(&rows("a _1, b _1, c _1")).is_err());
        assert!(answer.check(&rows("a _1, b _2, c _3")).is_err());
    }

    #[test]
    fn rows_are_counted() {
        let answer = answer("a, a, b", |_| {});
        assert!(answer.check(&rows("a, b, b")).unwrap_err().0.contains("missing: (\"a\")"));
        assert!(answer.check_superset(&rows("a, b, c")).is_err());
        assert_eq!(answer.check_superset(&rows("a, b, c, a")), Ok(()));
    }

    #[test]
    fn a_limit_may_cut_a_tie_anywhere() {
        let answer = answer("1 a, 2 b, 2 c, 3 d", |goal| {
            goal.order = vec![OrderKey { column: 0, descending: false }];
            goal.limit = Some(2);
        });
        assert_eq!(answer.check(&rows("1 a, 2 c")), Ok(()));
        assert!(answer.check(&rows("2 b, 1 a")).is_err());
        assert!(answer.check(&rows("1 a, 3 d")).is_err());
    }
}
