//! Mappings that are written in OWL and RDFS.
//!
//! `shop:name rdfs:subPropertyOf dc:title` becomes `dc:title(X, Y) :- shop:name(X, Y) .`

use std::collections::{BTreeMap, BTreeSet};

use qel_model::oxrdf::vocab::{rdf, rdfs};
use qel_model::oxrdf::{NamedNode, NamedOrBlankNode, Term, Triple};
use qel_model::{Arg, Atom, Predicate, Rule, Variable, vocab};

use crate::Mapping;

impl Mapping {
    /// What `rdfs:subPropertyOf`, `rdfs:subClassOf`, `owl:equivalentProperty` and `owl:equivalentClass`
    /// say between IRIs, to any depth. There is none if `triples` say nothing of the kind.
    pub fn of_ontology(triples: &[Triple]) -> Option<Self> {
        let [x, y] = ["X", "Y"].map(|name| Arg::from(Variable::new(name)));
        let rule = |[(stated, value), (derived, new)]: [(NamedNode, Arg); 2]| {
            let body = vec![Atom::triple(x.clone(), stated, value).into()];
            Rule::new(Predicate::Iri(derived), [x.clone(), new], body)
        };
        let properties = inclusions(triples, rdfs::SUB_PROPERTY_OF.as_str(), "equivalentProperty")
            .into_iter()
            .map(|pair| pair.map(|property| (property.clone(), y.clone())));
        let classes = inclusions(triples, rdfs::SUB_CLASS_OF.as_str(), "equivalentClass")
            .into_iter()
            .map(|pair| pair.map(|class| (rdf::TYPE.into(), class.clone().into())));
        Self::of_rules(properties.chain(classes).map(rule).collect()).ok()
    }
}

/// Each narrower term with each broader one.
fn inclusions<'a>(triples: &'a [Triple], below: &str, same: &str) -> Vec<[&'a NamedNode; 2]> {
    let mut above = BTreeMap::<_, Vec<_>>::new();
    for Triple { subject, predicate, object } in triples {
        let (NamedOrBlankNode::NamedNode(subject), Term::NamedNode(object)) = (subject, object)
        else {
            continue;
        };
        let is_same = predicate.as_str().strip_prefix(vocab::OWL) == Some(same);
        if is_same || *predicate == below {
            above.entry(subject).or_default().push(object);
        }
        if is_same {
            above.entry(object).or_default().push(subject);
        }
    }
    let mut pairs = Vec::new();
    for &start in above.keys() {
        let (mut seen, mut next) = (BTreeSet::from([start]), vec![start]);
        while let Some(term) = next.pop() {
            for &broader in above.get(term).into_iter().flatten() {
                if seen.insert(broader) {
                    pairs.push([start, broader]);
                    next.push(broader);
                }
            }
        }
    }
    pairs
}
