//! What one source holds for a pattern.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNode, Term};
use qel_model::{NodeSummary, PropertySummary, Summary, vocab};

use super::{ColumnEstimate, Domain, RowEstimate};
use crate::pattern::Pattern;

/// Subjects, properties and objects.
type Triples = RowEstimate<Vec<ColumnEstimate>>;

/// What is known of a source's data. The default is nothing.
#[derive(Debug, Default)]
pub(crate) struct Contents {
    summary: Option<Arc<Summary>>,
    /// The summary's properties that have been asked for, in the planner's terms.
    properties: Mutex<HashMap<String, Triples>>,
    /// Patterns that a probe found no match for.
    absent: Vec<Pattern>,
}

impl Contents {
    pub(crate) fn summarised(summary: Arc<Summary>) -> Self {
        Self { summary: Some(summary), ..Self::default() }
    }

    pub(crate) fn lacking(absent: Vec<Pattern>) -> Self {
        Self { absent, ..Self::default() }
    }

    pub(crate) fn summary(&self) -> Option<&Arc<Summary>> {
        self.summary.as_ref()
    }

    /// The triples among which `pattern` has its matches, unless it can have none.
    pub(crate) fn triples(&self, pattern: &Pattern) -> Option<Triples> {
        let Some(summary) = &self.summary else {
            let is_absent = self.absent.iter().any(|absent| absent.subsumes(pattern));
            return (!is_absent).then(|| guess(pattern));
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
            let classes = summary.classes.as_ref().filter(|_| iri == rdf::TYPE.as_str());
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
        ColumnEstimate::new(Domain::resources(), 5e4),
        ColumnEstimate::new(Domain::iris(), 20.0),
        ColumnEstimate::new(objects, if is_typing { 10.0 } else { 5e3 }),
    ];
    RowEstimate { rows: 2e6, columns }
}
