//! The terms that a variable can take.

use std::sync::Arc;

use qel_model::oxrdf::Term;
use qel_model::{EncodedTerm, NodeSummary, encode_term};

const IRI: &str = "<";
const LITERAL: &str = "\"";

/// A superset of the terms in a column, described by their prefixes. The default is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Domain {
    /// The encoding of every IRI and literal starts with one of these. They are sorted, and none
    /// starts with another.
    prefixes: Arc<[Arc<str>]>,
    /// Whether there may be blank nodes. Those of two sources are never the same.
    pub blank: bool,
    /// Whether there may be null, which joins with nothing.
    pub null: bool,
}

impl Domain {
    /// Every term, and null.
    pub(crate) fn anything() -> Self {
        Self { blank: true, null: true, ..Self::starting_with([LITERAL, IRI]) }
    }

    /// Every IRI and blank node.
    pub(crate) fn resources() -> Self {
        Self { blank: true, ..Self::iris() }
    }

    pub(crate) fn iris() -> Self {
        Self::starting_with([IRI])
    }

    pub(crate) fn null() -> Self {
        Self { null: true, ..Self::default() }
    }

    pub(crate) fn of_term(term: &Term) -> Self {
        Self::of_terms([encode_term(term, &mut String::new())])
    }

    pub(crate) fn of_terms<'a>(terms: impl IntoIterator<Item = EncodedTerm<'a>>) -> Self {
        let (blank, ground): (Vec<_>, Vec<_>) = terms.into_iter().partition(|t| t.is_blank());
        Self { blank: !blank.is_empty(), ..Self::starting_with(ground.iter().map(|t| t.as_str())) }
    }

    /// The terms that `nodes` describes. `iris`, if known, lists the IRIs among them.
    pub(crate) fn of_summary(nodes: &NodeSummary, iris: Option<Vec<&String>>) -> Self {
        let literals = nodes.literals.then(|| LITERAL.to_owned());
        let prefixes: Vec<_> = match (&nodes.values, iris) {
            (Some(values), _) => values.iter().cloned().collect(),
            (None, Some(iris)) => {
                iris.iter().map(|iri| format!("<{iri}>")).chain(literals).collect()
            }
            (None, None) => {
                nodes.iri_prefixes.iter().map(|start| format!("<{start}")).chain(literals).collect()
            }
        };
        Self { blank: nodes.blank_nodes, ..Self::starting_with(prefixes) }
    }

    pub(crate) fn union<'a>(domains: impl IntoIterator<Item = &'a Self>) -> Self {
        let domains: Vec<_> = domains.into_iter().collect();
        if let [only] = domains[..] {
            return only.clone();
        }
        Self {
            blank: domains.iter().any(|domain| domain.blank),
            null: domains.iter().any(|domain| domain.null),
            ..Self::starting_with(domains.iter().flat_map(|domain| domain.prefixes.iter().cloned()))
        }
    }

    /// The terms on which the two can join.
    pub(crate) fn intersection(&self, other: &Self) -> Self {
        let blank = self.blank && other.blank;
        if Arc::ptr_eq(&self.prefixes, &other.prefixes) {
            return Self { prefixes: self.prefixes.clone(), blank, null: false };
        }
        // Searching the longer list keeps one source's few prefixes cheap against those of thousands.
        let (few, many) =
            if self.prefixes.len() <= other.prefixes.len() { (self, other) } else { (other, self) };
        let mut shared = Vec::new();
        for prefix in few.prefixes.iter() {
            if many.covers(prefix) {
                shared.push(prefix.clone());
            } else {
                let after = &many.prefixes[many.prefixes.partition_point(|known| known < prefix)..];
                shared
                    .extend(after.iter().take_while(|known| known.starts_with(&**prefix)).cloned());
            }
        }
        Self { prefixes: shared.into(), blank, null: false }
    }

    /// Whether there is no term. There may still be null.
    pub(crate) fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && !self.blank
    }

    pub(crate) fn contains(&self, term: EncodedTerm<'_>) -> bool {
        if term.is_blank() { self.blank } else { self.covers(term.as_str()) }
    }

    pub(crate) fn contains_term(&self, term: &Term) -> bool {
        self.contains(encode_term(term, &mut String::new()))
    }

    /// Whether a term of one source on the left can be a term of another source on the right.
    pub(crate) fn meet_across_sources(sides: [Vec<(usize, &Self)>; 2]) -> bool {
        let mut entries = Vec::new();
        for (side, domains) in sides.iter().enumerate() {
            for (source, domain) in domains {
                entries.extend(domain.prefixes.iter().map(|prefix| (&**prefix, side, *source)));
            }
        }
        entries.sort();
        // For each side, the entries that the present one starts with.
        let mut open: [Vec<(&str, usize)>; 2] = Default::default();
        for (prefix, side, source) in entries {
            for stack in &mut open {
                while stack.pop_if(|(start, _)| !prefix.starts_with(*start)).is_some() {}
            }
            if open[1 - side].iter().any(|&(_, other)| other != source) {
                return true;
            }
            open[side].push((prefix, source));
        }
        false
    }

    fn starting_with(prefixes: impl IntoIterator<Item = impl Into<Arc<str>>>) -> Self {
        let mut prefixes: Vec<Arc<str>> = prefixes.into_iter().map(Into::into).collect();
        prefixes.sort();
        prefixes.dedup_by(|longer, kept| longer.starts_with(&**kept));
        Self { prefixes: prefixes.into(), ..Self::default() }
    }

    fn covers(&self, text: &str) -> bool {
        let before = &self.prefixes[..self.prefixes.partition_point(|prefix| **prefix <= *text)];
        before.last().is_some_and(|prefix| text.starts_with(&**prefix))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn domain(prefixes: &[&str]) -> Domain {
        Domain::starting_with(prefixes.iter().copied())
    }

    #[test]
    fn an_intersection_keeps_the_longer_of_two_nested_prefixes() {
        let (ours, theirs) = (domain(&["<a", "<b1", "<c"]), domain(&["<a1", "<a2", "<b", "<d"]));
        assert_eq!(ours.intersection(&theirs), domain(&["<a1", "<a2", "<b1"]));
        assert_eq!(theirs.intersection(&ours), domain(&["<a1", "<a2", "<b1"]));
    }

    #[test]
    fn only_different_sources_on_different_sides_meet() {
        let (a, a1, b) = (domain(&["<a"]), domain(&["<a1"]), domain(&["<b"]));
        assert!(!Domain::meet_across_sources([vec![(0, &a), (1, &b)], vec![(0, &a1), (1, &b)]]));
        assert!(!Domain::meet_across_sources([vec![(0, &a), (1, &a)], vec![(2, &b)]]));
        assert!(Domain::meet_across_sources([vec![(0, &a1), (1, &b)], vec![(1, &a)]]));
        let blank = Domain { blank: true, ..Domain::default() };
        assert!(!Domain::meet_across_sources([vec![(0, &blank)], vec![(1, &blank)]]));
    }
}
