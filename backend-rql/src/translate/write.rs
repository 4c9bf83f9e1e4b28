//! The text of a query.

use super::Purpose;
use crate::dialect::Dialect;
use crate::plan::Select;

pub(super) fn query(
    branches: &[Select],
    namespaces: &[String],
    dialect: Dialect,
    purpose: Purpose,
) -> String {
    let mut text = if dialect.is_sesame() { union(branches, purpose) } else { seq(branches) };
    let last_condition = branches.last().and_then(|last| last.conditions.last());
    let ends_negated = last_condition.is_some_and(|condition| condition.starts_with('!'));
    if dialect == Dialect::Rssdb2 && branches.len() > 1 && ends_negated {
        text.pop();
    }
    for (index, namespace) in namespaces.iter().enumerate() {
        let lead = if index == 0 { "\nUsing Namespace" } else { "," };
        text.push_str(&format!("{lead} n{index} = {namespace}"));
    }
    text
}

pub(super) fn from_where(select: &Select) -> String {
    let from = format!("FROM {}", select.paths.join(", "));
    if select.conditions.is_empty() {
        return from;
    }
    format!("{from} WHERE {}", select.conditions.join(" and "))
}

/// RSSDB's `union` refuses sub-selects, so branches stand side by side.
fn seq(branches: &[Select]) -> String {
    let branches: Vec<_> = branches.iter().map(bracketed).collect();
    format!("seq({})", branches.join(",\n    "))
}

fn bracketed(select: &Select) -> String {
    let optionals = select.optionals.iter().map(|branches| match &branches[..] {
        [only] => bracketed(only),
        _ => seq(branches),
    });
    let items: Vec<_> = select.columns.iter().cloned().chain(optionals).collect();
    format!("(SELECT {} {})", items.join(", "), from_where(select))
}

/// A recheck must know a tuple's branch, so each branch then fills columns of its own.
fn union(branches: &[Select], purpose: Purpose) -> String {
    let select = |(index, branch): (usize, &Select)| {
        let columns =
            branches.iter().enumerate().flat_map(|(other, Select { columns, .. })| {
                match (other == index, purpose) {
                    (true, _) => columns.iter().map(String::as_str).collect(),
                    (false, Purpose::Rechecked) => vec!["null"; columns.len()],
                    (false, Purpose::Standalone) => Vec::new(),
                }
            });
        format!("SELECT {} {}", columns.collect::<Vec<_>>().join(", "), from_where(branch))
    };
    match &branches.iter().enumerate().map(select).collect::<Vec<_>>()[..] {
        [only] => only.clone(),
        selects => format!("({})", selects.join(")\nunion (")),
    }
}
