//! What one source holds for a pattern.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{NodeSummary, PropertySummary, Query, Summary, vocab};

use super::{ColumnEstimate, Domain, RowEstimate};
use crate::pattern::{Pattern, atoms};

/// Subjects, properties and objects.
type Triples = RowEstimate<Vec<ColumnEstimate>>;

/// The number of matches that probes found for some patterns: `None` if they did not count them.
pub(crate) type Probes = HashMap<Pattern, Option<u64>>;

/// What is known of a source's data. The default is nothing.
#[derive(Debug, Default)]
pub(crate) struct Contents {
    summary: Option<Arc<Summary>>,
    /// The summary's properties that have been asked for, in the planner's terms.
    properties: Mutex<HashMap<String, Triples>>,
    /// Whether the source may have gained classes that the summary does not list.
    may_have_new_classes: bool,
    probed: Option<Probed>,
}

/// What is known of a source that has no summary which is sure to be up to date.
#[derive(Debug, Default)]
pub(crate) struct Probed {
    /// Only these rule a pattern out.
    pub probes: Probes,
    /// An earlier summary, for its counts.
    pub kept: Option<Arc<Contents>>,
    /// Whether `kept` is recent enough for its IRI prefixes to be relied on too.
    pub trusts_prefixes: bool,
    /// Whether it is one of a group of sources of which no two have a subject in common.
    pub has_own_subjects: bool,
    /// Whether it is taken to be too large to scan, as long as nothing says otherwise.
    pub may_be_huge: bool,
}

impl Contents {
    pub(crate) fn summarised(summary: Arc<Summary>) -> Self {
        Self { summary: Some(summary), ..Self::default() }
    }

    /// For [`Probed::kept`].
    pub(crate) fn kept(summary: Arc<Summary>) -> Self {
        Self { may_have_new_classes: true, ..Self::summarised(summary) }
    }

    pub(crate) fn probed(probed: Probed) -> Self {
        Self { probed: Some(probed), ..Self::default() }
    }

    /// How many times more the planner charges for downloading the rows of `query` than their
    /// estimate says. A wrong guess at a huge store costs a timeout, so keys are preferred
    /// strongly where a counted pattern bounds the rows, and all but always elsewhere.
    pub(crate) fn download_penalty(&self, query: &Query) -> f64 {
        let Some(probed) = self.probed.as_ref().filter(|it| it.may_be_huge && it.kept.is_none())
        else {
            return 1.0;
        };
        let is_bounded = |pattern: Pattern| {
            pattern.is_anchored() && matches!(probed.probes.get(&pattern), Some(Some(_)))
        };
        if atoms(query).filter_map(Pattern::of).any(is_bounded) { 1e3 } else { 1e6 }
    }

    /// Whether the source may hold more than any estimate says.
    pub(crate) fn is_open_ended(&self) -> bool {
        self.probed.as_ref().is_some_and(|probed| probed.may_be_huge)
    }

    pub(crate) fn summary(&self) -> Option<&Arc<Summary>> {
        self.summary.as_ref()
    }

    /// The triples among which `pattern` has its matches, unless it can have none.
    pub(crate) fn triples(&self, pattern: &Pattern) -> Option<Triples> {
        let Some(summary) = &self.summary else {
            return self
                .probed
                .as_ref()
                .map_or_else(|| Some(guess(pattern)), |it| it.triples(pattern));
        };
        let matching = |(iri, property): (&String, &PropertySummary)| {
            let triples = self.property(iri, property, summary);
            let mut pairs = pattern.constants.iter().zip(&triples.columns);
            pairs
                .all(|(term, values)| term.as_ref().is_none_or(|t| values.domain.contains_term(t)))
                .then_some(triples)
        };
        match &pattern.constants[1] {
            Some(Term::NamedNode(iri)) => {
                let triples = matching(summary.properties.get_key_value(iri.as_str())?)?;
                Some(if *iri == rdf::TYPE { instances(triples, pattern, summary) } else { triples })
            }
            Some(_) => None,
            None => {
                let candidates = (summary.properties.iter())
                    .filter(|(iri, _)| !pattern.member || vocab::member_index(iri).is_some());
                RowEstimate::union(&candidates.filter_map(matching).collect::<Vec<_>>())
            }
        }
    }

    fn property(&self, iri: &str, property: &PropertySummary, summary: &Summary) -> Triples {
        let mut known = self.properties.lock().unwrap_or_else(PoisonError::into_inner);
        let triples = known.entry(iri.to_owned()).or_insert_with(|| {
            let rows = property.triples.max(1) as f64;
            let values = |nodes: &NodeSummary, iris, usual: f64| {
                let distinct = if nodes.distinct == 0 { usual } else { nodes.distinct as f64 };
                ColumnEstimate::new(Domain::of_summary(nodes, iris), distinct.min(rows))
            };
            let classes = summary
                .classes
                .as_ref()
                .filter(|_| iri == rdf::TYPE.as_str() && !self.may_have_new_classes);
            let mut subjects = values(&property.subjects, None, rows / 2.0);
            subjects.domain = subjects.domain.intersection(&Domain::resources());
            let name = Domain::of_term(&NamedNode::new_unchecked(iri).into());
            let objects =
                values(&property.objects, classes.map(|c| c.keys().collect()), rows / 5.0);
            RowEstimate { rows, columns: vec![subjects, ColumnEstimate::new(name, 1.0), objects] }
        });
        triples.clone()
    }
}

impl Probed {
    fn triples(&self, pattern: &Pattern) -> Option<Triples> {
        if self.probes.iter().any(|(probe, count)| *count == Some(0) && probe.subsumes(pattern)) {
            return None;
        }
        let (mut triples, mut count) =
            (guess(pattern), self.probes.get(pattern).copied().flatten());
        if let Some(mut kept) = self.kept.as_ref().and_then(|kept| kept.triples(pattern)) {
            // For a whole property, the summary also knows how many different terms there are.
            count = count.filter(|_| pattern.is_anchored());
            for (place, (column, any)) in kept.columns.iter_mut().zip(triples.columns).enumerate() {
                // Its list of properties is not relied on: probes check those.
                if !self.trusts_prefixes || place == 1 {
                    column.domain = any.domain;
                }
            }
            triples = kept;
        }
        if let Some(count) = count {
            triples = counted(triples, pattern, count as f64);
        }
        triples.columns[0].is_own_subject = self.has_own_subjects && !pattern.any_graph;
        Some(triples)
    }
}

/// Narrows `triples` to the `count` that match `pattern`.
fn counted(mut triples: Triples, pattern: &Pattern, count: f64) -> Triples {
    triples.rows = count;
    for (place, column) in triples.columns.iter_mut().enumerate() {
        // Most properties have one value for a subject, but many subjects for a value.
        let usual_repeats = if place == 2 && !pattern.is_anchored() { 3.0 } else { 1.0 };
        let distinct = if pattern.constants[place].is_some() { 1.0 } else { count / usual_repeats };
        column.distinct = column.distinct.min(distinct).max(1.0);
    }
    triples
}

/// Narrows the `rdf:type` triples to those of the pattern's class, whose number is known.
fn instances(mut triples: Triples, pattern: &Pattern, summary: &Summary) -> Triples {
    if let (Some(Term::NamedNode(class)), Some(classes)) = (&pattern.constants[2], &summary.classes)
        && let Some(&count) = classes.get(class.as_str())
    {
        triples.rows = count.max(1) as f64;
        triples.columns[0].distinct = triples.rows;
        triples.columns[2].distinct = 1.0;
    }
    triples
}

/// The statistics that are assumed without a summary. They make a constant subject more selective
/// than a constant object, and that more selective than a constant property.
fn guess(pattern: &Pattern) -> Triples {
    let is_typing = matches!(&pattern.constants[1], Some(Term::NamedNode(p)) if *p == rdf::TYPE);
    let mut objects = Domain::anything();
    objects.null = false;
    let columns = vec![
        ColumnEstimate::new(Domain::resources(), 1e5),
        ColumnEstimate::new(Domain::iris(), 20.0),
        ColumnEstimate::new(objects, if is_typing { 10.0 } else { 5e3 }),
    ];
    RowEstimate { rows: 2e6, columns }
}
