//! A record in a document.

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNodeRef, Term};
use roxmltree::Node;

use crate::mapping::RecordRule;

/// An element that a [`Mapping`](crate::Mapping) takes for a record.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    rule: &'a RecordRule,
    element: Node<'a, 'a>,
}

impl<'a> Record<'a> {
    pub(crate) fn new(rule: &'a RecordRule, element: Node<'a, 'a>) -> Self {
        Self { rule, element }
    }

    /// The element.
    pub fn element(self) -> Node<'a, 'a> {
        self.element
    }

    /// The IRI or blank node that the record describes, if the mapping finds one.
    pub fn subject(self) -> Option<Term> {
        self.rule.subject.iter().find_map(|value| value.terms(self.element).next())
    }

    /// Each property with each of its values.
    pub fn values(self) -> impl Iterator<Item = (NamedNodeRef<'a>, Term)> {
        let class = self.rule.class.iter().map(|class| (rdf::TYPE, class.clone().into()));
        class.chain(self.rule.fields.iter().flat_map(move |(property, value)| {
            value.terms(self.element).map(|term| (property.as_ref(), term))
        }))
    }
}
