//! A record in a document.

use qel_model::oxrdf::vocab::rdf;
use qel_model::oxrdf::{NamedNodeRef, Term};
use roxmltree::Node;

use crate::mapping::RecordRule;
use crate::path::{Item, local_names};
use crate::value::Value;

/// An element that a [`Mapping`](crate::Mapping) takes for a record.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    pub(crate) rule: &'a RecordRule,
    pub(crate) element: Node<'a, 'a>,
}

impl<'a> Record<'a> {
    /// The first IRI or blank node that the mapping finds for the record. A
    /// [`Catalogue`](crate::catalogue::Catalogue) also checks that no other record has it.
    pub fn subject(self) -> Option<Term> {
        let first = |value: &Value| value.terms(self.element, &mut |_| {}).into_iter().next();
        self.rule.subject.iter().find_map(first)
    }

    /// Each property with each of its values.
    pub fn values(self) -> impl Iterator<Item = (NamedNodeRef<'a>, Term)> {
        self.read(&mut |_| {}).into_iter()
    }

    /// Like [`values`](Self::values), and passes each item that gave one to `on_read`.
    pub(crate) fn read(self, on_read: &mut dyn FnMut(Item<'a>)) -> Vec<(NamedNodeRef<'a>, Term)> {
        let class = self.rule.class.iter().map(|class| (rdf::TYPE, class.clone().into()));
        let mut values: Vec<_> = class.collect();
        let children = local_names(self.element.children());
        for (property, value) in
            self.rule.fields.iter().filter(|(_, value)| value.path.may_start_at(&children))
        {
            let terms = value.terms(self.element, on_read);
            values.extend(terms.into_iter().map(|term| (property.as_ref(), term)));
        }
        values
    }
}
