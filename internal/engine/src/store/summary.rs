//! A store's description of itself.

use std::collections::BTreeMap;

use qel_model::oxrdf::vocab::rdf;
use qel_model::{NodeSummary, PropertySummary, Summary};

use super::{Store, Table};

impl Store {
    /// Describes the contents exactly. This reads every triple, so keep the result.
    pub fn summary(&self) -> Summary {
        let mut summary = Summary::default();
        let mut classes = BTreeMap::new();
        for (&property, pairs) in &self.properties {
            let Some(iri) = self.iri(property) else { continue };
            let mut described = PropertySummary::default();
            described.triples = pairs.rows().len() as u64;
            described.subjects = self.describe_column(pairs, 0);
            described.objects = self.describe_column(pairs, 1);
            summary.properties.insert(iri.to_owned(), described);
            if iri == rdf::TYPE.as_str() {
                let counted = pairs.led_by(&[1]).leading();
                classes.extend(counted.filter_map(|(class, instances)| {
                    Some((self.iri(class)?.to_owned(), instances as u64))
                }));
            }
        }
        summary.classes = Some(classes);
        summary
    }

    fn describe_column(&self, pairs: &Table, column: usize) -> NodeSummary {
        let mut nodes = NodeSummary::listing();
        pairs
            .led_by(&[column])
            .leading()
            .filter_map(|(id, _)| self.dictionary.get(id))
            .for_each(|term| nodes.add(term));
        nodes
    }
}
